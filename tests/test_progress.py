from nets import day, factors, two_buses

import pp_storage_planning as psp

EVENING = factors(day(0.3, 1.5, [18, 19]))


def test_progress_shows_on_request_and_not_in_a_pipe(capsys):
    psp.plan(two_buses(), EVENING)
    assert capsys.readouterr() == ("", "")
    psp.plan(two_buses(), EVENING, progress=True)
    shown = capsys.readouterr()
    assert not shown.out
    assert "Planning" in shown.err
