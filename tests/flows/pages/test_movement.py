import csv

import numpy as np

from holterqc.summarising.movement import LIGHT_FROM_G, VIGOROUS_FROM_G, Movement, classify_movement
from support.scripted import Script


def on_the_move():
    script = Script(80)
    script.activity = [0.01, 0.1, 0.6, 0.6, 0.01, np.nan, np.nan, 0.01]
    for start_s in (2, 12, 22, 39.5, 49):  # the last two lie mostly in the segment that follows
        script.mark(start_s, start_s + 3, beats=9, rate=180)
    return script


def test_each_class_begins_at_its_limit():
    classes = classify_movement([np.nan, 0, 0.047, LIGHT_FROM_G, 0.41, VIGOROUS_FROM_G])
    assert [Movement(each).name for each in classes] == ["UNKNOWN", "REST", "REST", "LIGHT", "LIGHT", "VIGOROUS"]


def test_the_table_gives_the_movement_during_each_episode(outputs):
    rows = csv.DictReader((outputs(on_the_move()) / "review_episodes.csv").read_text().splitlines())
    assert [row["movement"] for row in rows] == ["rest", "light", "vigorous", "light", ""]


def test_the_report_draws_movement_and_names_it_beside_a_mark(report):
    page = report(on_the_move())
    assert "1\xa0during vigorous movement" in page.inner_text("#answer-review")
    assert ["vigorous" in text for text in page.locator("#review h4").all_text_contents()].count(True) == 1
    width = page.locator("#activity").bounding_box()["width"] - 120
    for segment, words in {0: "0.010 g, rest", 2: "0.600 g, vigorous", 5: "Movement was not recorded"}.items():
        page.hover("#activity", position={"x": 100 + width * (segment + 0.5) / 8, "y": 30})
        assert words in page.inner_text("#tip")


def test_without_an_accelerometer_the_report_is_silent_on_movement(report):
    page = report(Script(80).mark(2, 5))
    assert page.locator("#activity").is_hidden()
    assert "movement" not in page.inner_text("main").lower()
