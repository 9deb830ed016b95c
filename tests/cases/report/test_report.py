import os
import shutil

import pandas as pd
import pytest

from flowsheet_lib.support.rounding import rounded, with_sigma

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.mark.parametrize(
    ("value", "sigma", "shown"),
    [(1234.567, 0.42, "1,234.6 ± 0.4"), (1234.567, 123, "1,230 ± 120"), (float("nan"), 1, "unobservable")],
)
def test_digits_follow_the_sigma(value, sigma, shown):
    assert with_sigma(value, sigma) == shown


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_report_in_a_browser(millflow, case, tmp_path):
    from playwright.sync_api import sync_playwright

    assert millflow("run", case).code == 0
    address, problems = (tmp_path / "results" / "report.html").as_uri(), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=BROWSER, args=QUIET, chromium_sandbox=False if os.geteuid() == 0 else None
        ).new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url != address and problems.append(request.url))
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        grade = pd.read_csv("results/grades.csv").iloc[0]
        assert page.inner_text("dt") == "pulp, grade </script><i>A, all-in"
        cost, sigma = grade[["cost_per_tonne", "sigma"]]
        assert page.inner_text("dd") == f"{rounded(cost, sigma)} EUR/t"
        low, high = (rounded(cost + side * 1.96 * sigma, sigma) for side in (-1, 1))
        assert page.inner_text("dd.note") == f"95 % range {low} to {high}"
        assert page.inner_text("article").count(rounded(cost, sigma)) == 1 and not page.is_visible("#section-1")
        assert f"0 of {len(pd.read_csv('results/periods.csv'))}" in page.locator("dd").all_inner_texts()
        assert page.locator("main img, main b, main i").count() == 0
        assert "</script><i>A, low rate" in page.locator(".legendtext").all_text_contents()
        page.click("nav >> text=Flowsheet")
        page.select_option("select", index=3)
        flow, sigma = (
            3.6 * pd.read_csv("results/balances.csv").query("interval == 3").iloc[0][["mass_flow", "mass_flow_sigma"]]
        )
        assert page.locator("g.stream0 text").all_text_contents()[1] == f"{with_sigma(flow, sigma)} t/h"
        assert '✕=F2"<img src=x>' in page.locator("g.suspect").text_content()
        page.click("nav >> text=Sensors")
        sensors = page.locator(".table-block", has_text="All sensors")
        sensors.get_by_role("button", name="Measured").click()
        numbers = [float(cell.get_attribute("data-number")) for cell in sensors.locator("td:nth-child(4)").all()]
        assert len(numbers) == 5 and numbers == sorted(numbers)
        page.set_viewport_size({"width": 380, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 380")
    assert problems == []
