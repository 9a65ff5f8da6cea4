"""A report leads with one answer: that of the site's requirement if there is one, and otherwise the verdict's."""

import html
import re

from holterqc_flows.pages.rendering import render_page

# Release 0.3.0 put the requirement in a card of its own.
_SEPARATE_CARD = re.compile(rb'<section id="protocol".*?</section>\s*', re.DOTALL)
_BY_VERDICT = re.compile(
    rb'<section id="answer-worth" class="card (\w+)">\s*<h2>[^<]*</h2>\s*<p class="answer">([^<:]*): ([^<]*)</p>'
)
_BY_REQUIREMENT = re.compile(
    rb'<section id="answer-worth" [^>]* data-verdict="(\w+)" data-answer="([^"]*)" data-signal="([^"]*)">.*?</div>',
    re.DOTALL,
)
_AS_EVERY_RELEASE_WROTE_IT = (
    rb'<section id="answer-worth" class="card \1">\n    <h2>Is it worth analysing?</h2>\n'
    rb'    <p class="answer">\2: \3</p>'
)
_PLANNED = re.compile(rb'<p id="planned">[^<]*</p>')
_ANSWER = re.compile(rb'<section id="answer-worth".*?</p>', re.DOTALL)
_DAY = re.compile(r" on day (\d+)")


def with_protocol(report: bytes, reason: str, planned: str = "") -> bytes:
    """Lead a report of any release with whether it meets the site's requirement or, without one, with its verdict.

    `planned` is a sentence on the planned hours, which follows either answer.
    """
    report = _PLANNED.sub(b"", report, count=1)
    report = _BY_REQUIREMENT.sub(_AS_EVERY_RELEASE_WROTE_IT, _SEPARATE_CARD.sub(b"", report, count=1), count=1)

    def by_requirement(found: re.Match[bytes]) -> bytes:
        verdict, answer, signal = (each.decode() for each in found.groups())
        return render_page(
            "protocol.html",
            reason=reason,
            day=int(day[1]) if (day := _DAY.search(reason)) else 0,
            corrected=b'<p id="corrected">' in report,
            verdict=verdict,
            answer=answer,
            signal=signal,
        )

    report = _BY_VERDICT.sub(by_requirement, report, count=1) if reason else report
    line = f'<p id="planned">{html.escape(planned)}</p>'.encode()
    return _ANSWER.sub(lambda found: found[0] + line, report, count=1) if planned else report
