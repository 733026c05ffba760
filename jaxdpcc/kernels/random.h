// A walker's random numbers: the `Stream` of operators/draws.py, read one number after another.
#pragma once

#include "kernels/lanes.h"

class Random {
  public:
    INLINE Random(Word high, Word low) : counter_(high), low_(low) {}

    INLINE Word bits() { return mix(mix(counter_++) ^ low_); }

    // From 0 to n - 1.
    INLINE int below(int n) { return int((unsigned long long)bits() * Word(n) >> WORD_BITS); }

    // Strictly between 0 and 1.
    INLINE float uniform() { return float(int(bits() >> 8 | 1)) * 0x1p-24f; }

    // Between -1 and 1, with sizes that span several scales.
    INLINE float mostly_small() {
        float centred = 2 * uniform() - 1;
        return centred * absolute(centred);
    }

    // -log(uniform), to within 0.001. A library's logarithm would differ from device to device.
    INLINE float exponential() {
        int number = bits_of(uniform());
        float exponent = float((number >> 23) - 127);
        float fraction = float_of((number & 0x7fffff) | bits_of(1.0f)) - 1;
        float log = fraction * horner(fraction, 0.114485f, -0.408414f, 0.987454f);
        return greater(-fused(exponent, 0.693147f, log), 0.0f);
    }

  private:
    static INLINE Word mix(Word word) {
        word = (word ^ word >> 16) * 0x7feb352d;
        word = (word ^ word >> 15) * 0x846ca68b;
        return word ^ word >> 16;
    }

    Word counter_, low_;
};
