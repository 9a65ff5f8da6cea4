"""The station's pages under a person's hands."""

LOOK_MS = 550
DECIDING = set("cauoyrz1234")
SKIPPING_CLOCK = """{
  let skipped = 0;
  const now = performance.now.bind(performance);
  const stamp = Object.getOwnPropertyDescriptor(Event.prototype, "timeStamp");
  performance.now = () => now() + skipped;
  Object.defineProperty(Event.prototype, "timeStamp", { get() { return stamp.get.call(this) + skipped; } });
  window.skipTime = (ms) => (skipped += ms);
}"""
"""This script lets `look` move a page's clock on instead of waiting."""


def settled(page):
    page.wait_for_selector("#station:not(:has(#status:text-is('Saving…'))) #sheet[aria-busy=false]", state="attached")
    return page


def look(page):
    """Move the page's clock on by as long as a person needs to see what has appeared."""
    page.wait_for_timeout(50)
    page.evaluate("ms => skipTime(ms)", LOOK_MS)
    return page


def after_a_while(page):
    """Really wait, for the page to draw itself anew, or for what must not happen."""
    page.wait_for_timeout(LOOK_MS)
    return page


def press(page, *keys):
    """Press keys with care: each decision only after a look."""
    for key in keys:
        if key.removeprefix("Shift+").lower() in DECIDING and page.locator("#note:focus, #time:focus").count() == 0:
            look(page)
        page.keyboard.press(key)
        settled(page)
    return page.input_value("#time")


def drag(page, from_s, to_s, down_mm=0):
    """In the first lane of a strip."""
    box = page.locator("#paper").bounding_box()
    mm = box["width"] / 255
    page.mouse.move(box["x"] + (5 + 25 * from_s) * mm, box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + (5 + 25 * to_s) * mm, box["y"] + 30 + down_mm * mm)
    page.mouse.up()
