"""The `nashfleet` command as a process of a test's own."""

import asyncio
import contextlib
import re
import sys


@contextlib.asynccontextmanager
async def command(*arguments):
    process = await asyncio.create_subprocess_exec(
        *[sys.executable, "-m", "nashfleet.cli", *map(str, arguments)],
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def page_url(process):
    said = []
    async for line in process.stdout:
        if found := re.search(r"http://\S+/", line.decode()):
            return found[0]
        said.append(line.decode())
    raise AssertionError("".join(said))
