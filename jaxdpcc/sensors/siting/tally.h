// How many sensors see each cell, in the words of bitmaps.py. A word's counts are kept as binary
// digits, and one more plane holds the cells that lack just one sensor.
#pragma once

#include "kernels/anneal.h"

// What a sensor sees: a window of the grid's words.
struct Footprint {
    const Word* words;
    int origin;  // of the window in a plane
};

class Tally {
  public:
    struct Sizes {
        int across, down;                // the grid, in words
        int window_across, window_down;  // a footprint
        int redundancy, count_digits;
        int weighted, weight_digits;
    };

    INLINE Tally(const Sizes& sizes, Tables& tables, Arena& arena)
        : sizes_(sizes),
          words_(sizes.across * sizes.down),
          footprints_(tables.next<Word>()),
          first_tally_(tables.next<Word>()),
          weights_(tables.next<Word>()),
          exponents_(tables.next<int>()),
          lacking_(arena.take<Word>(words_)),
          counts_(arena.take<Word>((long long)words_ * sizes.count_digits)),
          covered_(arena.take<int>(sizes.weight_digits)) {}

    INLINE Footprint footprint(int entry, int origin) const {
        return {footprints_ + (long long)entry * sizes_.window_across * sizes_.window_down, origin};
    }

    // Starts from the existing sensors alone. Returns the weight that they leave uncovered.
    INLINE long long clear() {
        lanes::each_scattered(words_, [&](int word) {
            for (int k = 0; k < sizes_.count_digits; k++)
                counts_[word * sizes_.count_digits + k] = 0;
            for (int k = 0; k < sizes_.redundancy; k++)
                count(word, first_tally_[k * words_ + word], 0);
        });
        const Word* enough = first_tally_ + (sizes_.redundancy - 1) * words_;
        long long missed = 0;
        for (int digit = 0; digit < sizes_.weight_digits; digit++) {
            const Word* wanted = weights_ + digit * words_;
            int all = lanes::sum(words_, [&](int w) { return count_bits(wanted[w]); });
            int seen = lanes::sum(words_, [&](int w) { return count_bits(wanted[w] & enough[w]); });
            lanes::once([&] { covered_[digit] = seen; });
            missed += (long long)(all - seen) << exponents_[digit];
        }
        return missed;
    }

    // The weight that one more sensor would newly cover.
    INLINE long long gain(const Footprint& seen) const {
        if (!sizes_.weighted) return shared_with(seen, lacking_);
        long long total = 0;
        for (int digit = 0; digit < sizes_.weight_digits; digit++) {
            total += (long long)gain(seen, digit) << exponents_[digit];
        }
        return total;
    }

    // Both return the weight that the sensor alone covers.
    INLINE long long add(const Footprint& seen) {
        long long gained = note_gain(seen, 1);
        count_all(seen, 0);
        return gained;
    }

    INLINE long long remove(const Footprint& seen) {
        count_all(seen, ~Word(0));
        return note_gain(seen, -1);
    }

    // For each binary digit of the weights, how many of its cells are covered.
    INLINE void store(int* covered) const {
        lanes::each(sizes_.weight_digits, [&](int digit) { covered[digit] = covered_[digit]; });
    }

  private:
    template <class... Planes>
    INLINE int shared_with(const Footprint& seen, Planes... planes) const {
        return lanes::common_bits(seen.words, sizes_.window_across, sizes_.window_down, sizes_.down,
                                  (planes + seen.origin)...);
    }

    INLINE int gain(const Footprint& seen, int digit) const {
        return shared_with(seen, lacking_, weights_ + digit * words_);
    }

    INLINE long long note_gain(const Footprint& seen, int sign) {
        long long total = 0;
        for (int digit = 0; digit < sizes_.weight_digits; digit++) {
            int cells = gain(seen, digit);
            lanes::once([&] { covered_[digit] += sign * cells; });
            total += (long long)cells << exponents_[digit];
        }
        return total;
    }

    INLINE void count_all(const Footprint& seen, Word downwards) {
        for (int across = 0; across < sizes_.window_across; across++) {
            const Word* cells = seen.words + across * sizes_.window_down;
            lanes::each_scattered(sizes_.window_down, [&](int down) {
                if (cells[down])
                    count(seen.origin + across * sizes_.down + down, cells[down], downwards);
            });
        }
    }

    // Adds 1 to the counts of some of a word's cells, or subtracts it if `downwards` is all ones.
    INLINE void count(int word, Word carry, Word downwards) {
        Word *digits = counts_ + word * sizes_.count_digits, differs = 0;
        for (int k = 0; k < sizes_.count_digits; k++) {
            Word before = digits[k], after = before ^ carry;
            digits[k] = after;
            carry &= before ^ downwards;
            differs |= after ^ (0 - Word((sizes_.redundancy - 1) >> k & 1));
        }
        lacking_[word] = ~differs;
    }

    Sizes sizes_;
    int words_;
    const Word *footprints_, *first_tally_, *weights_;
    const int* exponents_;  // a digit of the weights is worth 2 to this power
    Word *lacking_, *counts_;
    int* covered_;
};
