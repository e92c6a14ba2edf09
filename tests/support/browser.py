"""Headless Chromium from PATH. A module that uses `browser` runs its tests in one event loop."""

import os
import shutil
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

PATIENCE_MS = 30_000
_FLAGS = ["--disable-gpu", "--disable-quic"]

expect.set_options(timeout=PATIENCE_MS)


@asynccontextmanager
async def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium on PATH")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=path, args=_FLAGS)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as launched:
        yield launched


@asynccontextmanager
async def open_page(browser, url, *, size=(1280, 720), tolerate=(), **options):
    """A page that must fetch from `url` alone, and log no error but those in `tolerate`."""
    viewport = {"width": size[0], "height": size[1]}
    async with await browser.new_context(viewport=viewport, **options) as context:
        page = await context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        errors, requests = [], set()
        page.on("console", lambda line: errors.append(line.text) if line.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.add(request.url))
        await page.goto(url)
        yield page
    assert [error for error in errors if not any(text in error for text in tolerate)] == []
    assert [other for other in requests if not other.startswith((url, "data:"))] == []


_SPOT = """(canvas, colour) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const wanted = [...colour, 255];
  let [x, y, count] = [0, 0, 0];
  for (let pixel = 0; 4 * pixel < data.length; pixel++) {
    if (wanted.some((byte, part) => data[4 * pixel + part] !== byte)) continue;
    [x, y, count] = [x + (pixel % width), y + Math.floor(pixel / width), count + 1];
  }
  return count ? { x: x / count, y: y / count } : null;
}"""


async def spot_of(page, colour):
    """The middle of what the map has painted in `colour`, or None."""
    return await page.locator("#map").evaluate(_SPOT, list(bytes.fromhex(colour[1:])))
