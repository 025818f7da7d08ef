"""`python -m docs.picture` draws the README's diagram, as the report of a bundled case shows it. It needs Chromium."""

from pathlib import Path
from tempfile import TemporaryDirectory

import railcore
from tests.browser import chromium, opened

if __name__ == "__main__":
    with TemporaryDirectory() as folder, chromium() as browser:
        settings = {"import.capacity": 450, "import.cautious": False, "rules.max_shift_s": 600}
        case = railcore.load("riverton", settings=settings)
        report = railcore.save(railcore.optimize(case), Path(folder, "plan")) / "report.html"
        with opened(browser, report, viewport={"width": 1140, "height": 900}, device_scale_factor=2) as page:
            page.evaluate("byId('closer').onclick()")
            page.locator("#diagram").screenshot(path=Path(__file__).with_name("diagram.png"))
