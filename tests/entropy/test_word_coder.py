import numpy as np
import pytest

from jicd import JicdError
from jicd.entropy.word_coder import WordDecoder, WordEncoder, starts_of

constriction = pytest.importorskip("constriction")


def random_table(rng):
    frequencies = np.rint(2 ** rng.uniform(-3, 22, rng.integers(2, 40)))
    frequencies[0] += 1
    return constriction.stream.model.Categorical(frequencies, perfect=False), starts_of(frequencies)


def test_streams_are_constrictions_to_the_last_word():
    """Rare symbols at the top of a table make long carries, and short streams vary the ending."""
    rng = np.random.default_rng(0)
    for _ in range(3000):
        ours, theirs, runs = WordEncoder(), constriction.stream.queue.RangeEncoder(), []
        for _ in range(rng.integers(3)):
            model, starts = random_table(rng)
            choices = rng.choice(len(starts) - 1, 2).tolist() + [len(starts) - 2] * rng.integers(30)
            symbols = rng.choice(choices, rng.integers(1, 30)).astype(np.int32)
            ours.encode(symbols, starts)
            theirs.encode(symbols, model)
            runs.append((starts, symbols))
        assert ours.to_bytes() == theirs.get_compressed().astype("<u4").tobytes()
        decoder = WordDecoder(ours.to_bytes())
        for starts, symbols in runs:
            assert np.array_equal(decoder.decode(starts, len(symbols)), symbols)


def test_any_words_are_read_or_refused_as_constriction_does():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        model, starts = random_table(rng)
        words = rng.choice([0, 2**32 - 1, rng.integers(2**32)], rng.integers(5)).astype("<u4")
        try:
            expected = constriction.stream.queue.RangeDecoder(words).decode(model, 50)
        except (AssertionError, ValueError):
            refused += 1
            with pytest.raises(JicdError, match="damaged"):
                WordDecoder(words.tobytes()).decode(starts, 50)
        else:
            assert np.array_equal(WordDecoder(words.tobytes()).decode(starts, 50), expected)
    assert 0 < refused < 200
