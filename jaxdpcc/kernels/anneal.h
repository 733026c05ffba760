// Simulated annealing, for any problem whose solutions are made of blocks, such as sensors.
//
// A walker visits one block after another. It lifts the block out of its solution, tries a few
// candidates in its place, and puts down the last one that it accepted. A problem's model is a
// class `Walker` with these members:
//
//   Sizes                           a struct of integers that fix the shapes
//   Walker(sizes, tables, arena)    takes its tables and its memory, and reads and writes neither
//   Fitness load(solution)          starts from a solution
//   int lift(random)                begins a visit, and says how many candidates it is worth
//   Fitness propose(random)         draws a candidate, and scores it as if dear constraints held
//   Fitness confirm()               scores that candidate in full
//   void accept()                   makes it the one to put down
//   void put_down()                 ends the visit
//   void store(record)              writes the solution, and then the counts behind its fitness
//
// walking.py lays out the structs below, and docs/kernel.md explains the whole.
#pragma once

#include "kernels/lanes.h"
#include "kernels/random.h"

constexpr int OBJECTIVES = 3;  // a problem with fewer leaves the rest at 0
constexpr int TABLES = 12;
// A walker's unit is the mean size of about its last so many changes of energy.
constexpr float UNIT_STEPS = 512;
// Objectives are shares, so a larger change than this is a penalty, and says nothing of the unit.
constexpr float PENALTY = 0.5;

struct Fitness {
    float objectives[OBJECTIVES];
    float violation;
};

// What is the same for all walkers of a launch. The model's `Sizes` follow it in memory.
struct Launch {
    int walkers;
    int steps;      // candidates that each walker scores
    int stretches;  // into which its walk is cut; the best solution of each is reported
    int solution_words, record_words, workspace_words;
};

// What one walker is to minimise, and how hot it is.
struct Order {
    float weights[OBJECTIVES];
    float ceilings[OBJECTIVES];
    float overrun_weight;  // an objective above its ceiling costs 1, and this times the excess
    float violation_weight;
    float temperature;  // at the first step, in the walker's unit
    float cooling;      // its factor from one step to the next
    float unit;
    Word high, low;  // its random stream

    INLINE float energy(const Fitness& fitness) const {
        float total = violation_weight * fitness.violation;
        for (int m = 0; m < OBJECTIVES; m++) {
            float value = fitness.objectives[m], excess = value - ceilings[m];
            total = fused(weights[m], value, total);
            if (excess > 0) total += fused(overrun_weight, excess, 1);
        }
        return total;
    }
};

// The problem's tables, which a model takes in the order in which Python gives them.
struct Tables {
    const void* all[TABLES];
    int taken;

    template <class T>
    INLINE const T* next() {
        return static_cast<const T*>(all[taken++]);
    }
};

// A walker's memory. Without any, it only adds up the words that are asked of it.
struct Arena {
    int* memory;
    long long words;
    bool roomy;  // whether a model may keep things that it could compute again

    template <class T>
    INLINE T* take(long long count) {
        long long start = words;
        words += (count * (long long)sizeof(T) + 31) / 32 * 8;  // whole SIMD registers
        return memory ? reinterpret_cast<T*>(memory + start) : nullptr;
    }
};

// One walk. The report gets the walker's new unit, the best record of each stretch, and the last.
template <class Walker>
INLINE void anneal(Walker& walker, const Launch& launch, const Order order, const int* start,
                   int* report) {
    Random random(order.high, order.low);
    float energy = order.energy(walker.load(start));
    float temperature = order.temperature, unit = order.unit;
    int step = 0, *record = report + 1;

    for (int stretch = 1; stretch <= launch.stretches; stretch++, record += launch.record_words) {
        int end = launch.steps * stretch / launch.stretches;
        float best = energy;
        walker.store(record);
        while (step < end) {
            for (int last = lesser(step + walker.lift(random), end); step < last; step++) {
                // Metropolis's rule, with the draw made first: a candidate that fails it even
                // at its most hopeful need not be scored in full.
                float allowed = fused(temperature * unit, random.exponential(), energy);
                float tried = order.energy(walker.propose(random));
                float change = absolute(tried - energy);
                if (change < PENALTY) unit = fused(change - unit, 1 / UNIT_STEPS, unit);
                temperature *= order.cooling;
                if (tried > allowed) continue;
                tried = order.energy(walker.confirm());
                if (tried > allowed) continue;
                walker.accept();
                energy = tried;
            }
            walker.put_down();
            if (energy < best) {
                best = energy;
                walker.store(record);
            }
        }
    }
    walker.store(record);
    lanes::once([&] { report[0] = bits_of(unit); });
}

// Walks `first`, `first + stride` and so on, one after another in the same memory.
template <class Walker>
INLINE void anneal_all(const Launch* shared, const Order* orders, const int* starts, Tables tables,
                       int* reports, int* workspace, int first, int stride) {
    const Launch launch = *shared;
    const long long report_words = 1 + (launch.stretches + 1) * launch.record_words;
    Arena arena{workspace, 0, !lanes::RECOMPUTE};
    Walker walker(*reinterpret_cast<const typename Walker::Sizes*>(shared + 1), tables, arena);
    for (long long k = first; k < launch.walkers; k += stride) {
        anneal(walker, launch, orders[k], starts + k * launch.solution_words,
               reports + k * report_words);
    }
}
