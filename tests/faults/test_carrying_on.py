"""With on_node_loss = "continue", the closed loop outlives a node."""

import csv

from sites import Hosts, side_by_side, undisturbed

CARRY_ON = "--set=closed_loop.on_node_loss=continue"


def column(site, name):
    with (site.out / "response.csv").open() as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def test_the_input_holds_the_link_is_dead_and_the_result_says_so():
    whole = undisturbed()

    def check(site, fault):
        if fault == "killed locally":
            run = site.run(CARRY_ON, hold="the closed loop")
            site.until_held()
            site.named("node b").kill()
        else:
            hosts = Hosts(site, hold="the closed loop", proxied=True).start_all(CARRY_ON)
            run = hosts["the coordinator"]
            site.until_held()
            if fault == "frozen":
                hosts["node b"].process.suspend()
            else:
                hosts.cut_off("node b")
                site.release()
        result = run.result()
        loop = result["closed_loop"]
        assert list(loop["lost_nodes"]) == ["b"]
        lost_at = loop["lost_nodes"]["b"]
        assert 9 <= lost_at <= 12
        held, free = column(site, "u[b]"), column(site, "u[a]")
        assert set(held[lost_at - 1 :]) == {held[lost_at - 1]} != {0}
        assert len(set(free[lost_at:])) > 1
        (link,) = (link for link in result["links"] if link["to"] == "a")
        assert 9 <= link["operation"]["messages"] <= 12
        assert loop["h2"] is None and " b " in loop["verdict"]
        assert loop["mismatch"] != whole["closed_loop"]["mismatch"]

    side_by_side(check, ["killed locally", "frozen", "cut off"])


def test_other_losses_still_end_the_run():
    def check(site, case):
        victim, phase = case
        hosts = Hosts(site, hold=phase, proxied=True).start_all(CARRY_ON)
        site.until_held()
        if victim == "a's way to the plant":
            # The plant goes on without node a, for which node b is still waiting: someone must give up.
            hosts.proxies["the plant"].cut(hosts["node a"].process)
            site.release()
            assert "the plant stopped answering" in hosts["the coordinator"].ends(1).error
        else:
            hosts[victim].process.kill()
            assert f"during {phase}, {victim} " in hosts["the coordinator"].ends(1).error

    side_by_side(
        check,
        [("the plant", "the closed loop"), ("node a", "tuning"), ("a's way to the plant", "the closed loop")],
    )
