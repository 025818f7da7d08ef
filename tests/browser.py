"""Headless Chromium, for the tests, the benchmark and the README's picture."""

import os
import shutil
from contextlib import contextmanager

MISSING = "Chromium is not installed; on Debian, apt-get install chromium"
PATIENCE_MS = 120_000


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # Chromium refuses to sandbox itself as root.
        browser = playwright.chromium.launch(
            executable_path=chromium_path(), chromium_sandbox=os.geteuid() != 0, args=["--disable-gpu"]
        )
        yield browser
        browser.close()


@contextmanager
def opened(browser, report, **options):
    """The report with every chart drawn. `page.faults` gathers its errors, warnings and requests for anything else."""
    page = browser.new_page(**{"viewport": {"width": 1280, "height": 1000}} | options)
    page.set_default_timeout(PATIENCE_MS)
    page.faults, address = [], report.resolve().as_uri()

    def requested(request):
        if request.url != address and not request.url.startswith(("data:", "blob:")):
            page.faults.append(f"request for {request.url}")

    page.on("request", requested)
    page.on("console", lambda message: page.faults.append(message.text) if message.type in ("error", "warning") else 0)
    page.on("pageerror", lambda error: page.faults.append(error.stack))
    page.goto(address)
    page.wait_for_selector("body[data-drawn]")
    yield page
    page.close()
