import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PROBE = """<script>addEventListener("load", () => { document.title = [
  "drawn", [...document.images].filter(image => image.naturalWidth > 100).length, "of", document.images.length,
  "fetched", performance.getEntriesByType("resource").length, "scripts", document.scripts.length - 1,
  "overflow", document.documentElement.scrollWidth > innerWidth].join(" ") })</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_report_draws_every_plot_from_the_one_file_and_names_stay_text(cli, tmp_path):
    cli("simulate", "--out", tmp_path, "-n", 1, "--duration", 20, "--set", "snr_db=10")
    header = (tmp_path / "sim0_000.hea").rename(tmp_path / "<script>alert(1).hea")
    assert cli("extract", header, "--out", tmp_path / "out", "--report")[0] == 0
    (page := tmp_path / "alone.html").write_text(next(tmp_path.glob("out/*/report.html")).read_text() + PROBE)
    flags = "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--window-size=1200,900"
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert re.search("<title>(.*)</title>", shown)[1] == "drawn 7 of 7 fetched 0 scripts 0 overflow false"
    assert "<h1>&lt;script&gt;alert(1)</h1>" in shown
