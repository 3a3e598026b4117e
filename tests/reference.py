"""Every model written out in CVXPY, as array expressions, and solved by Clarabel. It shares nothing with tvcli.

Pictures are (rows, columns) or (rows, columns, channels), of a few hundred pixels.
"""

import cvxpy as cp
import numpy as np
from scipy import ndimage, signal, sparse

SCIPY_MODES = {"neumann": "reflect", "periodic": "wrap", "dirichlet": "constant"}
OPPONENT = np.array([[1, 1, 1] / np.sqrt(3), [1, 0, -1] / np.sqrt(2), [1, -2, 1] / np.sqrt(6)])


def blurred(picture, psf, boundary):
    psf = np.asarray(psf, float) / np.sum(psf)
    if boundary == "free":
        return signal.convolve(picture, psf, "valid", "direct")
    return ndimage.convolve(picture, psf, mode=SCIPY_MODES[boundary])


def _as_matrix(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sparse.csr_array(np.stack([function(unit).ravel() for unit in units], axis=1))


class _Sites:
    """Differences of expressions on the pixels, or on the pixels in a frame of zeros."""

    def __init__(self, shape, boundary):
        self.frame = int(boundary == "dirichlet")
        self.shape = tuple(side + 2 * self.frame for side in shape)
        self.mode = "wrap" if boundary == "periodic" else "clip"

    def place(self, u):
        rows, columns = (np.eye(side, side - 2 * self.frame, -self.frame) for side in self.shape)
        return rows @ u @ columns.T

    def _along(self, matrix, x, axis):
        return matrix @ x if axis == 0 else x @ matrix.T

    def _rise(self, axis, offset):
        same = np.eye(self.shape[axis])
        return same.take(np.arange(len(same)) + offset, axis=0, mode=self.mode) - same

    def rise(self, x, axis, offset=1):
        """The neighbour at `offset` minus x."""
        return self._along(self._rise(axis, offset), x, axis)

    def rise_transposed(self, x, axis, offset=1):
        return self._along(self._rise(axis, offset).T, x, axis)


def _lengths(parts):
    return cp.norm(cp.vstack([cp.vec(part, order="C") for part in parts]), axis=0)


def _directions(tv):
    """(axis, offset, sign) of each first difference."""
    if tv == "upwind":
        return [(axis, offset, -1) for axis in (0, 1) for offset in (1, -1)]
    return [(0, 1, 1), (1, 1, 1)]


def _variation(channels, sites, tv, huber_eps=1.0, tgv_ratio=2.0):
    placed = [sites.place(u) for u in channels]
    slopes = [[sign * sites.rise(u, axis, offset) for u in placed] for axis, offset, sign in _directions(tv)]
    together = [part for direction in slopes for part in direction]
    if tv == "isotropic":
        return cp.sum(_lengths(together))
    if tv == "upwind":
        return cp.sum(_lengths([cp.pos(part) for part in together]))
    if tv == "huber":
        return cp.sum(cp.huber(_lengths(together), huber_eps)) / (2 * huber_eps)
    if tv == "anisotropic":
        return sum(cp.sum(_lengths(direction)) for direction in slopes)
    if tv == "tgv":
        down, right = ([cp.Variable(sites.shape) for _ in placed] for _ in range(2))
        strain = [sites.rise_transposed(w, 0) for w in down] + [sites.rise_transposed(w, 1) for w in right]
        strain += [
            (sites.rise(a, 1) + sites.rise(b, 0)) / np.sqrt(2) for a, b in zip(down, right, strict=True)
        ]
        first = [slope - w for slope, w in zip(together, down + right, strict=True)]
        return cp.sum(_lengths(first)) + tgv_ratio * cp.sum(_lengths(strain))
    bends = [[sites.rise_transposed(part, axis) for part in slopes[axis]] for axis in (0, 1)]
    if tv == "llt-mixed":
        bends.append([2 * sites.rise(part, 1) for part in slopes[0]])
    return sum(cp.sum(_lengths(direction)) for direction in bends)


def _least(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL, problem.status
    return problem.value


def restore(
    f,
    *,
    lam=None,
    delta=None,
    tv="isotropic",
    boundary="neumann",
    mask=None,
    psf=None,
    noise="gaussian",
    chroma=None,
):
    """The minimiser and the least energy: misfit + lam R, or R with a residual's norm of at most delta."""
    planes = np.moveaxis(np.atleast_3d(np.asarray(f, float)), -1, 0)
    frame = shape = planes.shape[1:]
    seen = np.ones(frame, bool) if mask is None else ~mask
    psf = np.ones((1, 1)) if psf is None else np.asarray(psf)
    corner = (0, 0)
    if boundary == "free":
        shape, corner = tuple(np.add(frame, psf.shape) - 1), [(side - 1) // 2 for side in psf.shape]
    observe = _as_matrix(lambda unit: blurred(unit, psf, boundary)[seen], shape)
    channels = [cp.Variable(shape) for _ in planes]
    prediction = cp.hstack([observe @ cp.vec(u, order="C") for u in channels])
    data = planes[:, seen].ravel()
    mixed = channels
    if chroma is not None:
        rows = OPPONENT * [[1], [chroma], [chroma]]
        mixed = [sum(share * u for share, u in zip(row, channels, strict=True)) for row in rows]
    variation = _variation(mixed, _Sites(shape, boundary), tv, huber_eps=np.ptp(data) / 255)
    if lam is None and noise == "impulse":
        energy = _least(variation, [cp.norm1(prediction - data) <= delta])
    elif lam is None:
        energy = _least(variation, [cp.norm(prediction - data) <= delta if delta else prediction == data])
    elif noise == "poisson":
        energy = _least(cp.sum(cp.kl_div(data, prediction)) + lam * variation, [u >= 0 for u in channels])
    else:
        misfit = cp.norm1(prediction - data) if noise == "impulse" else cp.sum_squares(prediction - data) / 2
        energy = _least(misfit + lam * variation, [])
    visible = [u.value[corner[0] :, corner[1] :][: frame[0], : frame[1]] for u in channels]
    return np.stack(visible, axis=-1).reshape(np.shape(f)), energy


def decompose(f, model, *, lam=None, mu=None, tv="isotropic", boundary="neumann"):
    """The cartoon of a grey picture, and the least energy."""
    if model in ("rof", "tv-l1"):
        return restore(
            f, lam=lam, tv=tv, boundary=boundary, noise="gaussian" if model == "rof" else "impulse"
        )
    sites, u = _Sites(f.shape, boundary), cp.Variable(f.shape)
    field = [cp.Variable(sites.shape, nonneg=tv == "upwind") for _ in _directions(tv)]
    pairs = zip(field, _directions(tv), strict=True)
    texture = sum(sign * sites.rise_transposed(g, axis, offset) for g, (axis, offset, sign) in pairs)
    rest = f - u - (texture[1:-1, 1:-1] if sites.frame else texture)
    variation, sizes = _variation([u], sites, tv), _lengths(field)
    if model == "aujol":
        energy = _least(cp.sum_squares(rest) / 2 + lam * variation, [sizes <= mu])
    elif model == "vese-osher":
        energy = _least(cp.sum_squares(rest) / 2 + lam * variation + mu * cp.sum(sizes), [])
    elif model == "osv" and lam is None:
        energy = _least(variation, [rest == 0, cp.norm(sizes) <= mu * np.sqrt(sizes.size)])
    elif model == "osv":
        energy = _least(sum(map(cp.sum_squares, field)) / 2 + lam * variation, [rest == 0])
    elif mu is None:
        energy = _least(cp.max(sizes) + lam * variation, [rest == 0])
    else:
        energy = _least(variation, [rest == 0, sizes <= mu])
    return u.value, energy
