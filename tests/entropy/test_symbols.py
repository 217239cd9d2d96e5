import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from jicd.entropy.symbols import TABLES, SymbolReader, SymbolWriter, table_masses, table_scale


def written(*calls):
    writer = SymbolWriter()
    for symbols, indices in calls:
        writer.write(symbols, indices)
    return writer.to_bytes()


@given(st.lists(st.tuples(st.integers(-(2**31), 2**31 - 1), st.integers(0, TABLES - 1))))
def test_any_symbol_comes_back_from_any_table(pairs):
    symbols = np.array([symbol for symbol, _ in pairs], np.int32)
    indices = np.array([index for _, index in pairs], np.uint8)
    reader = SymbolReader(written((symbols, indices), (symbols // 2**29, indices)))
    assert reader.read(indices).tolist() == symbols.tolist()
    assert reader.read(indices).tolist() == (symbols // 2**29).tolist()


@pytest.mark.parametrize("index", [25, 45, 70, TABLES - 1])
def test_gaussian_symbols_cost_their_entropy(index):
    scale = table_scale(index)
    symbols = np.rint(np.random.default_rng(0).normal(0, scale, 50_000)).astype(np.int32)
    ideal = -np.log2(norm.cdf((symbols + 0.5) / scale) - norm.cdf((symbols - 0.5) / scale)).sum()
    stream = written((symbols, np.full(len(symbols), index, np.uint8)))
    assert 8 * len(stream) == pytest.approx(ideal, abs=100, rel=0.001)


def test_no_frequency_is_near_enough_to_a_boundary_for_erfc_to_tip_it():
    # A last-bit error in `erfc` moves a frequency by about 2²³ · 10⁻¹⁶ = 10⁻⁹.
    masses = np.concatenate([table_masses(index) for index in range(TABLES)])
    assert np.abs(masses % 1 - 0.5).min() > 1e-6


def test_the_stream_is_that_of_format_version_1():
    indices = np.repeat(np.arange(TABLES, dtype=np.uint8), 41)
    symbols = (np.arange(len(indices)) % 41 - 20) * (indices // 16 + 1).astype(int) ** 2 // 9
    stream = written((symbols.astype(np.int32), indices))
    assert hashlib.sha256(stream).hexdigest()[:16] == "7afda5b82d6913eb"
