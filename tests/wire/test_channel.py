"""Two channels over a fake link that loses, repeats and reorders."""

import random

import pytest

from protocol.channel import UNNUMBERED, WINDOW, Channel
from protocol.codec import decode, encode
from protocol.messages import Sample, Silence, Traffic, Waiting


def deliver(channel, frames):
    """What the channel sends back."""
    answers = []
    for frame in frames:
        envelope = decode(frame)
        channel.accept(envelope, len(frame))
        if envelope.number == UNNUMBERED:
            answers += channel.repair(envelope.message)
    return answers


@pytest.mark.parametrize("seed", range(10))
def test_each_message_arrives_once_and_in_order(seed):
    chance, total = random.Random(seed), 300
    ends, in_flight, taken, sent = (Channel(), Channel()), [[], []], ([], []), [0, 0]

    def spoil(frames):
        frames = [frame for frame in frames for _ in range(chance.choice([0, 1, 1, 2]))]
        return chance.sample(frames, len(frames)) if chance.random() < 0.3 else frames

    for _ in range(20_000):
        me = chance.randrange(2)
        if sent[me] < min(total, len(taken[1 - me]) + 20):
            in_flight[me].append(ends[me].frame(Sample(float(sent[me]))))
            sent[me] += 1
        in_flight[me] += deliver(ends[me], spoil(in_flight[1 - me]))
        in_flight[1 - me] = []
        while message := ends[me].take():
            taken[me].append(message.value)
        in_flight[me].append(ends[me].unnumbered(Waiting()))
        if len(taken[0]) == len(taken[1]) == total:
            break
    assert taken == (list(range(total)), list(range(total)))
    assert ends[0].take_traffic() == Traffic(total, total * len(encode(0, 0, Sample(0.0))))


def test_a_slow_message_is_never_sent_again_and_a_lost_one_only_once():
    for is_lost in (False, True):
        sender, receiver = Channel(), Channel()
        frame = sender.frame(Sample(1.0))
        marks = deliver(sender, [receiver.unnumbered(Waiting())] * 50)
        requests = deliver(receiver, marks if is_lost else [frame, *marks])
        assert deliver(sender, requests) == [frame] * is_lost


def test_wild_counters_change_nothing():
    channel = Channel()
    frame = channel.frame(Sample(1.0))
    deliver(channel, [encode(number, 99, Sample(6.0)) for number in (-5, WINDOW, 2**31 - 1)])
    assert channel.take() is None
    assert channel.take_traffic() == Traffic()
    other = Channel()
    assert deliver(channel, deliver(other, deliver(channel, [other.unnumbered(Waiting())]))) == [frame]


def test_silence_keeps_its_place_but_is_not_counted():
    channel = Channel()
    deliver(channel, [encode(0, 0, Silence())])
    assert (channel.take(), channel.take_traffic()) == (Silence(), Traffic())


@pytest.mark.parametrize("value", [0.0, -1.5e300, float("inf")])
def test_the_short_way_for_samples_equals_the_general_one(value):
    general, short = Channel(), Channel()
    frames = [general.frame(Sample(value + k)) for k in range(WINDOW + 1)]
    assert [short.frame_sample(value + k) for k in range(WINDOW + 1)] == frames

    same_length = frames[2].replace(b"Sample", b"Simple")
    offered = [frames[1], frames[1], frames[-1], same_length, encode(2, 0, Silence()), frames[0]]
    assert [short.accept_sample(frame) for frame in offered] == [True, False, False, False, False, True]
    deliver(general, frames[:2])
    assert [Sample(short.take()), Sample(short.take()), short.take()] == [general.take() for _ in range(3)]
    assert short.take_traffic() == general.take_traffic() == Traffic(2, 2 * len(frames[0]))
