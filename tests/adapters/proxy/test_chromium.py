"""A real browser plays a real MP4 through three tiers, seeks and leaves."""

import os
import queue
import signal
import subprocess
from contextlib import ExitStack

import pytest

from socialcache.slices import DEFAULT_SLICE, covering
from tests.support import program

from .bucket import Link, Video
from .servers import FRESH, PATIENCE, Origin, Proxy

ALLOWANCE = 4 * DEFAULT_SLICE
PAGE = """<!doctype html><video muted></video><script>
const video = document.querySelector("video")
const report = outcome => fetch("/report?" + outcome)
const reach = async time => {
  while (video.currentTime < time) await new Promise(go => video.ontimeupdate = go)
}
video.onerror = () => report(video.error.message)
video.src = "%s"
video.play().then(async () => {
  await reach(1)
  video.currentTime = 70
  await reach(71)
  const frames = video.getVideoPlaybackQuality().totalVideoFrames
  video.removeAttribute("src")
  video.load()
  report(frames ? "played" : "blank")
})
</script>"""


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    """Two minutes of noise at 4 Mbit/s, by where the file's index is."""
    folder = tmp_path_factory.mktemp("films")
    for arguments in (
        "-f lavfi -i testsrc2=s=320x240:r=15:d=4,noise=alls=60:allf=t -c:v libx264 "
        "-preset ultrafast -g 15 -b:v 4M -maxrate 4M -bufsize 2M -pix_fmt yuv420p part.mp4",
        "-stream_loop 29 -i part.mp4 -c copy end.mp4",
        "-i end.mp4 -c copy -movflags +faststart start.mp4",
    ):
        command = [program("ffmpeg", "ffmpeg"), "-nostdin", "-v", "error", *arguments.split()]
        subprocess.run(command, cwd=folder, check=True)
    return {index: (folder / f"{index}.mp4").read_bytes() for index in ("start", "end")}


@pytest.fixture(scope="module")
def chain():
    with ExitStack() as stack:
        origin = stack.enter_context(Origin())
        top = stack.enter_context(Proxy(origin.url, "--inner"))
        middle = stack.enter_context(Proxy(top.url, "--inner"))
        yield origin, stack.enter_context(Proxy(middle.url, "--host", "media.test"))


def watch(origin, edge, path, profile):
    """Play in a new browser, and return the link that it played over."""
    reports = queue.Queue()
    origin.routes["/report"] = lambda request: (reports.put(request.path), request.reply())
    command = [
        program("chromium", "chromium"),
        *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--no-proxy-server"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *(f"--user-data-dir={profile}", f"{origin.url}/page"),
    ]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with Link(edge.port, rate=100e6 / 8) as link:
        origin.serve("/page", (PAGE % (link.url + path)).encode(), {"Content-Type": "text/html"})
        with subprocess.Popen(command, start_new_session=True, **quiet) as browser:
            try:
                assert reports.get(timeout=3 * PATIENCE) == "/report?played"
            finally:
                os.killpg(browser.pid, signal.SIGKILL)
    return link


def slices(link):
    return {index for span in link.spans for index in covering(*span, DEFAULT_SLICE)}


@pytest.mark.timeout(600)
@pytest.mark.parametrize("index", ["start", "end"])
def test_the_origin_sends_little_more_than_chromium_receives(films, chain, tmp_path, index):
    origin, edge = chain
    path, film = f"/{index}.mp4", Video(films[index], {**FRESH, "Content-Type": "video/mp4"})
    origin.routes[path] = film
    first = watch(origin, edge, path, tmp_path / "first")
    cold = film.settled()
    second = watch(origin, edge, path, tmp_path / "second")
    warm = film.settled() - cold
    print(f"{len(film.body)=} {first.received=} {first.requests=} {cold=} {warm=}")
    assert first.requests >= (3 if index == "end" else 2)
    assert cold <= first.received + first.requests * ALLOWANCE < len(film.body)
    # How far a browser reads ahead depends on the machine, so the second may go further.
    further = len(slices(second) - slices(first)) * DEFAULT_SLICE
    assert warm <= further + second.requests * ALLOWANCE
