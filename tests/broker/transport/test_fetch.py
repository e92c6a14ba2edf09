import pytest

from nashfleet.broker.messages import Job, Progress, Stop
from nashfleet.broker.topics import Topics, in_fetch_order, matches
from nashfleet.broker.transport.fetch import JobFetch
from nashfleet.view.status import survey

TOPICS = Topics()
STORED = [*map(TOPICS.job, "abc"), TOPICS.progress("r", "a")]


def repeating(filters):
    return [topic for one in in_fetch_order(filters) for topic in STORED if matches(one, topic)]


def merging(filters):
    return [topic for topic in STORED if any(matches(one, topic) for one in filters)]


def verdicts(answer, fetch=None):
    fetch, found = fetch or JobFetch(TOPICS), []
    for _ in range(3):
        for topic in answer(fetch.begin()):
            fetch.hear(topic)
        found.append(fetch.end())
    return found


@pytest.mark.parametrize("answer", [repeating, merging])
def test_the_second_fetch_shows_that_all_has_come(answer):
    assert verdicts(answer) == [False, True, True]


@pytest.mark.parametrize("limit", range(2, len(STORED) + 2))
def test_a_fetch_that_lacks_its_end_is_never_whole(limit):
    assert not any(verdicts(lambda filters: repeating(filters)[:limit]))


def knowing(topic, from_a_fetch):
    fetch = JobFetch(TOPICS)
    fetch.hear(topic)
    if from_a_fetch:
        fetch.end()
    return fetch


@pytest.mark.parametrize("topic", [*STORED, TOPICS.job("gone")])
def test_a_topic_that_a_robot_has_kept_spares_a_fetch_if_it_is_still_there(topic):
    assert verdicts(repeating, knowing(topic, False)) == [topic in STORED, True, True]
    assert verdicts(merging, knowing(topic, False))[1:] == [True, True]


@pytest.mark.parametrize("limit", range(3, len(STORED) + 2))
@pytest.mark.parametrize(("topic", "from_a_fetch"), [(STORED[2], False), (STORED[3], True)])
def test_a_cut_before_a_late_marker_does_not_pass_for_a_merging_broker(topic, from_a_fetch, limit):
    fetch = knowing(topic, from_a_fetch)
    assert not any(verdicts(lambda filters: repeating(filters)[:limit], fetch))


async def test_real_brokers_answer_so_that_a_whole_fetch_shows(broker):
    result = Progress(job="a b", fingerprint=1, state="done")
    async with survey(broker.endpoint, TOPICS, wait=False) as seen:
        seen.connection.send([(TOPICS.progress("r", "a b"), result, True)])
        await seen.post(
            [(TOPICS.job(name), Job(stops=(Stop(0, 0),)), True) for name in ("a b", "c")]
        )
    async with survey(broker.endpoint, TOPICS) as seen:
        assert (seen.cut, len(seen.ledger.jobs), len(seen.ledger.entries)) == (False, 2, 1)
