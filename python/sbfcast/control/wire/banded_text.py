# SPDX-License-Identifier: GPL-3.0-or-later
"""A banded design's matrices as short JSON.

At full precision their decimals take longer to write and to read than the design takes to find.
"""

import numpy as np

from ...design import Design


def _lists(values: np.ndarray, form: str) -> str:
    template = form
    for size in reversed(values.shape):
        template = f"[{','.join([template] * size)}]"
    return template % tuple(values.ravel().tolist())


def _matrices(real: np.ndarray, imaginary: np.ndarray, form: str) -> str:
    return f'{{"re":{_lists(real, form)},"im":{_lists(imaginary, form)}}}'


def matrix_fields(design: Design) -> str:
    """The members `covariance` and `factor` of a design's object.

    Nine digits keep the factor's value in single precision, which is all that the id and the air
    depend on. Five decimals keep the covariance well within a design file's tolerance, and whole
    numbers with an exponent are the quickest way to write them.
    """
    factor, scaled = design.factor.astype(np.complex64), np.rint(1e5 * design.covariance)
    covariance = _matrices(scaled.real.astype(int), scaled.imag.astype(int), "%de-5")
    return f'"covariance":{covariance},"factor":{_matrices(factor.real, factor.imag, "%.9g")}'
