site_name: holterqc
use_directory_urls: false  # so that the built pages also open from disk

theme:
  name: mkdocs
  highlightjs: false  # it would be loaded from another host

exclude_docs: |
  *.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides:
      - guides/first-worklist.md
      - guides/installing.md
      - guides/first-night.md
      - guides/patches.md
      - guides/nightly-runs.md
      - guides/output-folder.md
      - guides/ward.md
      - guides/first-comparison.md
      - guides/training.md
      - guides/python.md
      - guides/adding-a-reader.md
  - Reference:
      - reference/formats.md
      - reference/text-formats.md
      - reference/movement.md
      - reference/electrodes.md
      - The band of a lead: reference/bandwidth.md
      - reference/screening.md
      - reference/runs.md
      - reference/ownership.md
      - reference/performance.md
      - reference/worklist.md
      - reference/reports.md
      - reference/station.md
      - reference/trends.md
      - reference/exports.md
      - reference/stored-data.md
      - reference/comparing-devices.md
      - reference/training.md
      - reference/published-methods.md
      - reference/python-api.md
      - reference/reader-api.md
  - Background:
      - glossary.md
      - accuracy.md
      - architecture.md
