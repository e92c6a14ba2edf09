import pytest
from structlog.testing import capture_logs

from nashfleet.scenarios import load_scenario
from nashfleet.scenarios.files.loading import BUILT_IN

FAR = [
    "monitoring.sites=[{x=0,y=0}, {x=3000,y=0}, {x=9000,y=0}]",
    "robots.start=[[3000,0]]",
    "robots.count=1",
]
JET = "robots.types.jet={count=0, max_speed=100}"
JET_JOINS = "events=[{at=0, do='join', type='jet'}]"


def warnings(source, overrides):
    with capture_logs() as logs:
        load_scenario(source, overrides)
    return [log["event"] for log in logs]


def test_work_out_of_reach_is_counted_and_the_farthest_named():
    assert warnings("monitoring", FAR) == [
        "2 of 3 tasks are out of reach in the run's 100 s: 'site-3' is 5999 m away, which takes "
        "1500 s at 4 m/s. Raise max_speed or duration, or check that places are in metres"
    ]


@pytest.mark.parametrize(
    ("overrides", "start"),
    [
        (["duration=1499"], "1 of 3"),
        (["duration=1500"], None),
        (["duration=inf"], None),
        (["duration=inf", "robots.max_speed=1"], "1 of 3 tasks are out of reach in an hour"),
        ([JET], "2 of 3"),
        ([JET, JET_JOINS], None),
        ([JET, JET_JOINS, "robots.types.jet.cannot=['site-1']"], "1 of 3"),
    ],
)
def test_reach_follows_the_time_and_the_robots_that_can_do_the_work(overrides, start):
    found = warnings("monitoring", FAR + overrides)
    assert [warning[: len(start or "")] for warning in found] == ([start] if start else [])


def test_every_kind_of_task_with_a_place_counts():
    (warning,) = warnings("colony", ["robots.max_speed=0.001"])
    assert warning.startswith("2 of 2 tasks")


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("overrides", [[], ["duration=1"]])
def test_the_built_in_scenarios_and_short_trials_of_them_get_no_warning(name, overrides):
    assert warnings(name, overrides) == []


@pytest.mark.parametrize(
    ("sites", "warned"),
    [
        ("{x=48.1,y=11.5}, {x=48.103,y=11.501}", True),
        ("{x=-122.4,y=37.7}, {x=-122.5,y=37.8}", True),
        ("{x=48.1,y=11.5}, {x=50,y=11.5}", False),
        ("{x=0.1,y=0.1}, {x=0.5,y=0.4}", False),
        ("{x=148.1,y=111.5}, {x=148.2,y=111.5}", False),
        ("{x=48.1,y=11.5}", False),
    ],
)
def test_degrees_given_as_metres_are_queried(sites, warned):
    found = warnings("monitoring", [f"monitoring.sites=[{sites}]"])
    assert ["lat and lon" in warning for warning in found] == [True] * warned
