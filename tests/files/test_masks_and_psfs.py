"""Masks as people paint them, and PSFs as programs and spreadsheets save them."""

import io
import pickle
import random
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from specimens import assert_same, by_numpy, by_pillow, by_tifffile, noise, picture

from tvcli.errors import InputError
from tvcli.files import open_psf
from tvcli.files.input import InputFile
from tvcli.files.masks import mask_for
from tvcli.files.text_matrix import read_table

MARKED = np.zeros((24, 37), bool)
MARKED[5:11, 3:20] = True
ON, OFF = MARKED * np.uint8(255), np.zeros(MARKED.shape, np.uint8)
KERNEL = np.array([[0, 0.25, 1.5], [2, 0.125, 3]])


def read_mask(path, lazy=False):
    return mask_for(picture(noise(*MARKED.shape)), path, [], lazy=lazy)


def read_psf(path):
    return open_psf(path).array()


def white_first_palette():
    image = Image.fromarray((~MARKED).astype(np.uint8))
    image.putpalette([255, 255, 255, 0, 0, 0])
    return image


def by_matlab(**variables):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables)
    return buffer.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "given").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "given"

    return save


MASKS = {
    "white on black": by_pillow(ON, "PNG"),
    "zero and one": by_pillow(ON // 255, "PNG"),
    "one bit": by_pillow(MARKED, "PNG"),
    "palette": by_pillow(white_first_palette(), "PNG"),
    "blue on black": by_pillow(np.dstack([OFF, OFF, ON]), "PNG"),
    "opaque": by_pillow(np.dstack([ON, ON, ON, ~OFF]), "PNG"),
    "black on transparent": by_pillow(np.dstack([OFF, OFF, OFF, ON // 3]), "PNG"),
    "ringing": by_pillow(ON, "JPEG", quality=50),
    "floats": by_tifffile(np.where(MARKED, 0.3, np.nan)),
    "booleans": by_numpy(MARKED),
}


@pytest.mark.parametrize("kind", MASKS)
def test_masks(kind, saved):
    path = saved(MASKS[kind])
    assert_same(read_mask(path), MARKED)
    assert_same(pickle.loads(pickle.dumps(read_mask(path, lazy=True)))[3:9, 15:30], MARKED[3:9, 15:30])
    assert isinstance(read_mask(path, lazy=True), np.ndarray) == (kind not in ("floats", "booleans"))


@pytest.mark.parametrize("ground", [0.5, np.nan])
def test_a_mask_on_a_ground_of_nan_is_no_painted_copy(saved, ground):
    scratched, notices = picture(np.where(MARKED, 1.0, ground)), []
    assert_same(mask_for(scratched, saved(by_tifffile(np.where(MARKED, 1.0, np.nan))), notices), MARKED)
    assert not notices


def test_a_black_mask_marks_nothing(saved):
    assert not read_mask(saved(by_pillow(OFF, "PNG"))).any()


PSFS = {
    "npy": by_numpy(KERNEL),
    "tiff": by_tifffile(KERNEL),
    "matlab": by_matlab(blur=KERNEL, sigma=2.0),
    "matlab by name": by_matlab(psf=KERNEL, image=np.ones((9, 9))),
    "blanks": "0 2.5e-1  1.5\n2 .125 3",
    "comments": "# made today\r\n0,0.25,1.5 # first\r\n\r\n2,0.125,3\r\n",
    "title": "Kernel 2\n\nleft,middle,right\n0,0.25,1.5\n2,0.125,3\n,,\n",
    "decimal commas": "\ufeff0;0,25;1,5\n2;0,125;3\n",
    "quoted commas": '0,"0,25","1,5"\n2,"0,125",3\n',
    "utf-16": "0\t0,25\t1,5\r\n2\t0,125\t3\r\n".encode("utf-16"),
    "windows title": "Größe\n0;0.25;1.5\n2;0.125;3".encode("cp1252"),
    "data frame": ",0,1,2\n0,0,0.25,1.5\n1,2,0.125,3\n",
    "write.csv": '"","V1","V2","V3"\n"1",0,0.25,1.5\n"2",2,0.125,3\n',
    "write.csv2": '"";"V1";"V2";"V3"\n"1";0;0,25;1,5\n"2";2;0,125;3\n',
    "write.table": '"V1" "V2" "V3"\n"1" 0 0.25 1.5\n"2" 2 0.125 3\n',
    "write.table, unquoted": "V1 V2 V3\n1 0 0.25 1.5\n2 2 0.125 3\n",
    "printed by R": "     [,1] [,2] [,3]\n[1,] 0 0.25 1.5\n[2,] 2 0.125 3\n",
    "printed by pandas": "   0  1  2\n0  0 0.25 1.5\n1  2 0.125 3\n",
    "row names": "top,0,0.25,1.5\nbottom,2,0.125,3\n",
    "titled row numbers": "row,a,b,c\n1,0,0.25,1.5\n2,2,0.125,3\n",
    "offsets": ",-1,0,1\n-1,0,0.25,1.5\n0,2,0.125,3\n",
    "titled corner": "y/x,1,2,3\n1,0,0.25,1.5\n2,2,0.125,3\n",
    "python": "[[0, 0.25, 1.5], [2, 0.125, 3]]",
    "matlab text": "h = [0 1/4 1.5; 2 1/8 3];",
}


@pytest.mark.parametrize("kind", PSFS)
def test_psfs(kind, saved):
    assert_same(read_psf(saved(PSFS[kind])), KERNEL)


@pytest.mark.parametrize(
    "rows", ["1 2 1;2 4 2;1 2 1", "1 2 3;4 5 6;7 8 9", "1 2 3;2 3 4;3 4 5", "1 2 3;0.5 1 1.5"]
)
def test_numbers_that_only_resemble_labels_are_kept(rows, saved):
    expected = [[float(cell) for cell in row.split()] for row in rows.split(";")]
    assert read_psf(saved(rows.replace(";", "\n"))).tolist() == expected


@pytest.mark.parametrize(
    "text, dropped",
    [
        ("# blur\n0 1 2\n0.5 4 0.5\n2 1 0", "its first row (line 2) seemed"),
        (",0.1,0.2\n0.1,0.3,0.1\n0.2,0.1,0.2", "its first row (line 1) and its first column seemed"),
        (PSFS["titled row numbers"], "given: its first column seemed"),
        (PSFS["row names"], ""),
        (PSFS["title"], ""),
    ],
)
def test_numbers_that_are_dropped_as_labels_are_named(text, dropped, saved):
    open_psf(saved(text), notices=(notices := []))
    assert [dropped in notice for notice in notices] == [True] * bool(dropped)


def test_a_typeset_minus_sign_is_read_in_a_short_table(saved):
    assert read_psf(saved("psf\n\u22120.5\n3\n1")).tolist() == [[-0.5], [3], [1]]


def test_rows_columns_pictures_and_stacks(saved):
    assert read_psf(saved("1 2 1")).shape == (1, 3)
    assert read_psf(saved("0,25\n0,5\n0,25\n")).tolist() == [[0.25], [0.5], [0.25]]
    assert_same(read_psf(saved(by_pillow(np.dstack([ON] * 3), "PNG"))), ON.astype(float))
    assert read_psf(saved(by_numpy(noise(5, 5, 3)))).shape == (5, 5, 3)
    assert read_psf(saved(by_matlab(psf=np.ones((4, 5, 3))))).shape == (3, 4, 5)


@pytest.mark.parametrize(
    "content, cause",
    [
        ("1 2 3\n1 2\n1 2 3", "line 2 has 2 numbers, not 3"),
        ("1,2,3\n1,x,3\n1,2,3", "line 2: 'x' is not a number"),
        ("1,2,3\n1,,3\n1,2,3", "line 2: a cell is empty"),
        ("a,b,c\n,2,1\n2,4,2\n1,2,1", "line 2: a cell is empty"),
        ("about 1\t2\t3\n1\t2\t3", "line 1: 'about 1' is not a number"),
        ("1 2\n1 nan", r"non-finite value \(line 2\)"),
        ("1;1,024\n2;3", "line 1: 1,024 may have a thousands separator"),
        ("x,y,value\n0,0,1\n0,1,2\n", "lists coordinates"),
        ("0 0 1\n0 1 2\n1 0 2\n1 1 1", "lists coordinates"),
        ('"","Var1","Var2","value"\n"1",1,1,0.5\n"2",2,1,0.5', "lists coordinates"),
        ("1,0,1,0\n2,1,4,1\n3,0,1,0", "row numbers"),
        ("1 -1", "sums to zero"),
        ("only words", "no rows of numbers"),
        ("", "empty"),
        (by_matlab(a=KERNEL, b=KERNEL), r"several arrays \(a, b\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "matlab",
)
def test_a_doubtful_psf_is_refused(content, cause, saved):
    with pytest.raises(InputError, match=f"given: .*{cause}"):
        read_psf(saved(content))


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    st.tuples(st.integers(1, 5), st.integers(2, 5), st.integers(0, 99)),
    st.sampled_from(
        [(" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", ",")]
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    st.sampled_from(["{:.5f}", "{:.6e}", "{!r}"]),
    st.sampled_from([[], ["# note"], ["Measured kernel", ""]]),
)
def test_any_spelling_of_a_table_gives_its_numbers(size, marks, ending, encoding, style, title):
    cells = [
        [style.format(value) for value in row] for row in noise(*size[:2], dtype=float, seed=size[2]).tolist()
    ]
    lines = [marks[0].join(cell.replace(".", marks[1]) for cell in row) for row in cells]
    assert_same(
        read_table(InputFile(ending.join(title + lines).encode(encoding), "given")), np.array(cells, float)
    )


def test_any_text_gives_a_finite_table_or_a_refusal():
    rng, tables = random.Random(0), 0
    words = [*"0123456789" * 2, *' ,;.\t\n\n"[]e-#%/|\0µ', "nan", "1e999"]
    for _ in range(3000):
        with suppress(InputError):
            table = read_table(InputFile("".join(rng.choices(words, k=rng.randrange(25))).encode(), "given"))
            assert table.ndim == 2 and table.size and np.isfinite(table).all()
            tables += 1
    assert tables > 100
