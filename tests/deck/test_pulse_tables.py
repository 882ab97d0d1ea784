import pytest

from qttnegf.deck.pulse_table import read_pulse_table
from qttnegf.errors import InputError


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "field.csv").write_bytes(text.encode(encoding))
    return read_pulse_table(tmp_path / "field.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,-1.25\n1,2e-3",
        "t, E\r\n0, 0\r\n0.5, -1.25\r\n1, 0.002\r\n",
        "Champ électrique, essai du soir\n\nt;E\n0;0\n;\n0,5;-1,25\n1;0,002;\n",
        "t (fs)\tE (a.u.)\n0\t0\n0,5\t-1,25\n1\t2,0E-3\n",
        "800 nm pump pulse\n  0   0\n 0,5  -1,25\n 1 0,002\n",
        "! Fortran\n 0.0D+00 0.0-100\n .5d0 -1.25D+00 ! peak\n 1. +2.0D-03\n",
        '# µ\n"t","E"\n"0","0"\n\n"0.5","-1.25" # peak\n"1","0.002"\n% end',
        "U,t,remark\n0,0,a\n-1.25,0.5,b\n0.002,1,c\n",
        "row,E,t\n1,0,0\n2,-1.25,0.5\n3,0.002,1\n",
    ],
)
def test_forms_of_one_table(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == ([0, 0.5, 1], [0, -1.25, 0.002])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("0,0,0,0\n0,5,1,25\n", "line 1.*decimal commas need semicolons"),
        ("0 1 2\n1 1 2\n", "expected 2 columns but found 3"),
        ("0;1.250\n0,5;1\n", "line 2.*both points and commas"),
        ("0;0\n1;1.250,5\n", "line 2.*not a finite number"),
        ("O.0,0\n1,1\n2,0\n", "line 1.*not a finite number"),
        ("nan,nan\n1,1\n2,0\n", "line 1.*not a finite number"),
        ("0,0\n#DIV/0!,1\n2,0\n", "line 2.*not a finite number"),
        ("0,0\n1,1e999\n", "line 2.*not a finite number"),
        ("0,0\n1,\n2,0\n", "line 2.*found 1"),
        ("0,0\n1,1\n1,2\n", "line 3.*t must increase"),
        ("t,E\n0,1\n", "at least two rows"),
        ("", "at least two rows"),
    ],
)
def test_ambiguous_table_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
