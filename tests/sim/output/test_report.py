"""The replay page, in headless Chromium."""

import shutil

import pytest

from offline import open_library
from sim import load_scenario, simulate, write_report

webdriver = pytest.importorskip("selenium.webdriver", reason="needs Selenium")

NAME = "</script><img src=x onerror=\"document.title='markup'\"> {{report.js}} <!-- é"
SCENARIO = f"""
name: |-
  {NAME}
roads: [{{line: [[0, 0], [100, 0]], oncoming: 1, speed: 10}}]
obstacles:
  - {{name: <b>wall</b>, x: [50, 51], y: [-3.5, 3.5]}}
  - {{name: car, size: [4, 2], line: [[45, 1.75], [5, 1.75]], speed: 20, vanishes: true}}
start: {{at: [10, -1.75], speed: 10}}
goal: {{x: [70, 80], y: [-3.5, 0]}}
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "wall.yaml").write_text(SCENARIO, "utf-8")
    write_report(simulate(load_scenario(folder / "wall.yaml"), open_library("sedan")), folder / "run.html")
    return folder / "run.html"


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for argument in ["--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1200,1000"]:
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture
def find(browser, report):
    browser.get(report.as_uri())
    yield lambda selector: browser.find_element("css selector", selector)
    assert browser.get_log("browser") == []


def test_names_stay_text_and_nothing_is_fetched(browser, find):
    assert find("#name").text == browser.title == NAME
    assert "<b>wall</b>" in find("#cause").text
    assert browser.find_elements("css selector", "img, b, [src], [href]") == []


def test_an_unsolved_run_opens_on_what_blocked_the_way(find):
    mark, wall = find("#blocked").rect, find("#obstacles .standing").rect
    assert find("#outcome").text == "stopped"
    assert abs(mark["x"] + mark["width"] / 2 - wall["x"]) < 100


def test_the_slider_moves_the_vehicle_the_chain_and_the_traffic(find):
    stopped = find("#vehicle").rect["x"]
    assert not find("#obstacles .moving").is_displayed()
    find("#slider").send_keys(webdriver.Keys.HOME)
    assert find("#clock").text == "0.00 s"
    assert find("#obstacles .moving").is_displayed()
    assert find("#vehicle").rect["x"] < stopped - 200
    assert find("#way_to_rest").rect["x"] > find("#slices").rect["x"] > 0


def test_play_advances_the_clock_and_pause_holds_it(browser, find):
    from selenium.webdriver.support.wait import WebDriverWait

    find("#play").click()
    WebDriverWait(browser, 20, 0.05).until(lambda _: int(find("#slider").get_property("value")) > 2)
    find("#play").click()
    assert find("#play").text == "Play"
    assert int(find("#slider").get_property("value")) < int(find("#slider").get_property("max"))


def test_zoom_and_fit(find):
    width = find("#goals").rect["width"]
    find("#zoom-in").click()
    assert find("#goals").rect["width"] == pytest.approx(1.5 * width, rel=0.05)
    find("#fit").click()
    assert find("#goals").rect["width"] == pytest.approx(width, abs=1)


def test_charts_show_states_inputs_and_cycle_times_against_their_limits(browser, find):
    limits = {
        chart.find_element("css selector", "span").text: len(chart.find_elements("css selector", ".limit"))
        for chart in browser.find_elements("css selector", "#charts figure")
    }
    assert limits.items() >= {"state x": 0, "state delta": 2, "input u1": 2, "cycle time (ms)": 2}.items()
