from tests.monitors.drift.lab import device, headlines, new_watch, runs, transitions


def witnessed(**drift):
    return new_watch(design={"witness_circuits": 128}, **drift)


def tilted(angle=0.4):
    return device(readout=[{"qubit": 6, "tilt": angle}])


def coherence(outcomes):
    return [
        (run, state, qubits)
        for run, state, name, qubits in transitions(outcomes)
        if name == "CoherentReadout"
    ]


def test_a_classical_device_is_silent():
    assert transitions(runs(witnessed(), device(), 10)) == []


def test_a_tilt_is_reported_once_even_on_the_first_run_and_resolves_when_it_goes():
    watch = witnessed()
    outcomes = runs(watch, tilted(), 4) + runs(watch, device(), 3) + runs(watch, tilted(), 1)
    assert coherence(outcomes) == [(1, "firing", (6,)), (6, "resolved", (6,)), (8, "firing", (6,))]
    assert "readout of qubit 6 is coherent" in headlines(outcomes)[0]


def test_a_new_tilt_and_the_errors_that_it_adds_are_one_alert():
    watch = witnessed()
    outcomes = runs(watch, device(), 4) + runs(watch, tilted(0.5), 4) + runs(watch, device(), 3)
    assert transitions(outcomes) == [
        (5, "firing", "CoherentReadout", (6,)),
        (10, "resolved", "CoherentReadout", (6,)),
    ]


def test_runs_that_cannot_see_the_qubit_do_not_resolve_it():
    watch = witnessed()
    watch.run(tilted())
    blind = runs(watch, tilted(), 3, witness_circuits=0) + runs(watch, device(qubits=6), 6)
    assert transitions(blind) == []


def test_a_settled_or_accepted_tilt_is_silent_until_it_grows():
    settling = witnessed(settle_runs=3)
    accepting = witnessed()
    assert [entry[:2] for entry in transitions(runs(settling, tilted(0.2), 5))] == [
        (1, "firing"),
        (3, "resolved"),
    ]
    accepting.run(tilted(0.2))
    assert accepting.accept().resolved("CoherentReadout")
    assert transitions(runs(accepting, tilted(0.2), 3)) == []
    assert coherence(runs(accepting, tilted(0.9), 2)) == [(1, "firing", (6,))]


def test_a_bound_at_the_edge_of_significance_does_not_flap():
    outcomes = runs(witnessed(settle_runs=100), tilted(0.048), 30)
    assert [entry[1] for entry in coherence(outcomes)] == ["firing"]
