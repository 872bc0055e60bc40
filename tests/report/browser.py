"""Reports in a real Chromium, with the network off."""

import io
import os
import shutil

import numpy as np
import pytest
from matplotlib.image import imread


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def visit(browser, path):
    """Open a page, and check that it draws with no error and asks for nothing else."""
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
    page.goto(path.as_uri())
    for k in range(page.locator(".slices").count()):
        page.locator(".slices[data-ready]").nth(k).wait_for()
    assert problems == []
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    return page


def coloured_centre(element, sign=1):
    """Where warm (or, for -1, cold) colour is on screen, from 0 to 1 across and down, or None."""
    pixels = imread(io.BytesIO(element.screenshot()))
    red, green, blue = np.moveaxis(pixels[..., :3], -1, 0)
    coloured = (red - blue > 0.25) & (red >= green) if sign > 0 else blue - red > 0.35
    coloured[: len(coloured) // 10] = False  # the letters at the top
    if sign < 0:
        coloured &= blue >= green
    return (np.argwhere(coloured).mean(axis=0) / coloured.shape)[::-1] if coloured.any() else None
