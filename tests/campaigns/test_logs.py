"""A pattern gives the number that the program wrote last, or the run fails. No program is needed to test that."""

import pytest

import glamkit as gk
from glamkit.campaigns.program import patterns, results


@pytest.fixture
def log(tmp_path):
    """Write a text, and give its path."""

    def write(text, encoding="utf-8"):
        (tmp_path / "log").write_bytes(text.encode(encoding))
        return tmp_path / "log"

    return write


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("drag = 10.500\ndrag =  9.100", r"drag = (\S+)"),
        ("drag = 10.500\ndrag =-10.500", r"drag = (\S+)"),
        ("drag = 10.500\ndrag =", r"drag = (\S+)"),
        ("drag = 1\ndrag  = 2", r"drag = (\S+)"),
        ("drag = 10.5\n drag = 9.1", r"^drag = (\S+)"),
        ("drag : 10.5\ndrag: 9.1", r"drag : (\S+)"),
        ("drag: 10.5\ndrag : 9.1", r"drag: (\S+)"),
        ("drag= 10.5\ndrag = 9.1", r"drag= (\S+)"),
        ("drag = 1\ndrag=NaN", r"drag\s=\s(\S+)"),
        ("drag 1\ndrag\t2", r"^drag (\S+)"),
        ("drag  1.5\ndrag-11.5", r"drag +(\S+)"),
        ("drag = 10.5; drag =  9.1;", r"drag = ([\d.]+);"),
        ("drag = 0.5\ndrag = -0.2", r"drag = ([\d.]+)"),
        ("drag = 0.5\ndrag = NaN", r"drag\s*=\s*([-\d.]+)"),
        ("drag = 0.5\nDRAG = diverged", r"(?i)drag = ([\d.]+)"),
        ("lift = 0.5\ndrag = ****", r"(?:lift|drag) = ([\d.]+)"),
        ("drag = 900 N\ndrag = 1.1 kN", r"drag = (\S+) N"),
        ("t=5 drag = 1\nt=1e+01 drag = 2", r"t=\d+ drag = (\S+)"),
        ("Step Drag\n 1 0.5\nStep Drag\n 2 -0.5", r"Step Drag\n *\d+ ([\d.]+)"),
        ("0.5 seconds\nnan seconds", r"([\d.]+) seconds"),
        ("1 10.5\n2  9.5", r"^\d+ (\S+)$"),
        ("drag = 1\ndrag =  2", r"(?x) drag [ ] = [ ] (\S+)  # (the last)"),
    ],
)
def test_a_later_line_that_the_pattern_misses_fails_the_run(log, text, pattern):
    with pytest.raises(gk.DataError, match="may be of an earlier step") as raised:
        results.from_log(log(f"{text}\nDone.\n"), {"y": pattern})
    assert repr(text.splitlines()[-1]) in str(raised.value)


def test_a_missed_line_counts_however_far_it_lies_from_the_last_match(log, monkeypatch):
    monkeypatch.setattr(results, "RESULT_BYTES", 32)
    for n_between in range(40):
        path = log("drag = 10.5\n" + "busy\n" * n_between + "drag =  9.1\n" + "busy\n" * (40 - n_between))
        with pytest.raises(gk.DataError, match=r"'drag =  9\.1'"):
            results.from_log(path, {"y": r"drag = (\S+)"})
        assert results.from_log(path, {"y": r"drag = *(\S+)"}) == {"y": 9.1}


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        *(
            (f"drag = {number}", r"drag = ([\d.]+)")
            for number in [
                *["1.5e-03", "1.5D+03", "1.5 E+03", "1.5×10^3", "1.#INF", "1:23.5", "3,75", "3,75e-03"],
                *["1,234.5", "1.234,5", "1,234,567", "1'234.5", "1_234", "1\u202f234", "1 234.5"],
            ]
        ),
        ("drag = 3.75", r"drag = (\d+)"),
        ("step 2, drag = 3,75", r"step \d+, drag = (\d+)"),
        ("drag = -3.75", r"drag.*?([\d.]+)"),
        ("drag [−3.75]", r"drag.*?([\d.]+)"),
        ("drag = 375", r"drag.*(\d+)"),
        ("drag = 1,234.5 N", r"([\d.]+) N"),
        ("drag = 1.5e-03", r"(-?\d+)$"),
    ],
)
def test_a_piece_of_a_number_fails_the_run(log, text, pattern):
    with pytest.raises(gk.DataError, match="only a piece of a number"):
        results.from_log(log(text), {"y": pattern})


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("It is 25.", r"is (\d+)"),
        ("run-25 ok", r"run-(\d+)"),
        ("1 25", r"1( \d+)"),
        ("y = 25, z = 3", r"y = (\d+)"),
        ("y = 25.0,3.5", r"y = ([\d.]+)"),
        ("3,25,100", r"^\d+,(\d+),"),
        ("ill: 25 100", r"ill: (\d+)"),
        ("rate = 25 d-1", r"rate = (\S+)"),
        ("cells = 25 x10^9/L", r"cells = (\S+) x10"),
        ("12:30:05 y 25", r"y (\S+)"),
        ("drag =  1\ndrag = 25", r"drag = (\S+)"),
        ("drag = 25\nThe drag has converged\ndrag_total = 3", r"drag = (\S+)"),
        ("drag 25\ndrag: done\ndrag2 3", r"drag (\S+)"),
        ("t 25\nOutput written", r"t (\d+)"),
        ("drag = 25\nmean drag = 3", r"^drag = (\S+)"),
        ("drag = 25\n  drag = 3", r"(?<! )drag = (\S+)"),
        ("Energy 25\nEnergy minimisation is done", r"Energy (?!minimisation)(\S+)"),
        ("step 1 drag 25\nstep 2 was not needed", r"step \d+ drag (\S+)"),
        ("10 25 3\n500 atoms", r"^\d+ (\S+) \S+$"),
        ("Total 25 J\nTotal wall time", r"Total (?=\S+ J)(\S+)"),
        ("drag = 25\n" + "busy\n" * 100_000, r"(?s).*drag = (\S+)"),
    ],
    ids=lambda text: text[:20],
)
def test_other_lines_and_punctuation_fail_no_run(log, text, pattern):
    assert results.from_log(log(text), {"y": pattern}) == {"y": 25}


def test_a_line_that_another_output_reads_is_not_missed(log):
    read = {"mass": r"mean = (\S+) kg", "length": r"mean = (\S+) m"}
    assert results.from_log(log("mean = 2 kg\nmean = 3 m"), read) == {"mass": 2, "length": 3}


@pytest.mark.parametrize(
    "pattern",
    [
        # RE2's syntax, in which campaign files have been written.
        r"\QC_{d}(µ) =\E (\S+)",
        r"C_{d}\(\pL\) = (\S+)",
        r"\x{b5}\) \75 ([[:digit:]]+)",
        r"[\x{b0}-\x{bf}]\C = (?<value>\p{Nd}+)",
        r"(?U)=.* (\d+?)",
        r"(?U:=.*) (\d+)",
        r"c(?i)|_{D}\(.\) = (\S+)",
        r"(\d+) 7\n\z",
        # Python's.
        r"(?<== )(\S+)",
        r"(\d+)(?= 7\s*\Z)",
        r"\(\w\) {,2}= (?P<value>\d++)(?#the drag)",
        r"\N{MICRO SIGN}\) \u003d (\S+)",
    ],
)
def test_the_syntax_is_pythons_and_re2s(log, pattern):
    assert results.from_log(log("C_{d}(µ) = 25 7\n"), {"y": pattern}) == {"y": 25}


def test_a_search_that_would_never_end_fails_the_run(log, monkeypatch):
    monkeypatch.setattr(patterns, "SEARCH_SECONDS", 0.05)
    with pytest.raises(gk.DataError, match="pattern of 'y' passed the time limit"):
        results.from_log(log("a" * 100 + "!"), {"y": r"^(?:(a|aa)+)+$"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_what_windows_programs_write_is_read(log, monkeypatch, encoding):
    assert results.from_file(log("Höhe,b\r\n1.5,2\r\n", encoding)) == {"Höhe": 1.5, "b": 2}
    assert results.from_stdout(log("läuft\r\n1.5\r\n", encoding), None) == 1.5
    table = results.from_table(log("t,°C\r\n0,5\r\n1,6\r\n", encoding), "t", None, is_alone=True)
    assert list(table["°C"].values) == [5, 6]
    monkeypatch.setattr(results, "RESULT_BYTES", 63)
    path = log("T = 20 °C\r\nT = 21.5 °C\r\nGelöst\r\n" + "läuft\r\n" * 50, encoding)
    assert results.from_log(path, {"T": r"^T = (\S+) °C$"}) == {"T": 21.5}
    assert results.has_text(path, "Gelöst")
