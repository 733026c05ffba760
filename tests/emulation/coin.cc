// The annealing loop on a problem with two solutions: coin STEPS STRETCHES TEMPERATURE
//
// It prints the candidates that were scored, and the share of them after which the worse one held.
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "kernels/anneal.h"

constexpr float GAP = 0.01;

struct Coin {
    int side = 0;
    long scored = 0, on_worse = 0;

    Fitness of(int shown) const { return {{GAP * shown, 0, 0}, 0}; }
    Fitness load(const int*) { return of(side); }
    int lift(Random& random) { return 1 + random.below(7); }
    Fitness propose(Random&) { return scored++, on_worse += side, of(1 - side); }
    Fitness confirm() { return of(1 - side); }
    void accept() { side = 1 - side; }
    void put_down() {}
    void store(int* record) const { *record = side; }
};

int main(int, char** arguments) {
    const Launch launch{1, std::atoi(arguments[1]), std::atoi(arguments[2]), 1, 1, 0};
    const Order order{{1, 0, 0}, {1, 1, 1}, 0, 0, float(std::atof(arguments[3])), 1, GAP, 1, 2};
    std::vector<int> report(launch.stretches + 2);
    Coin coin;
    anneal(coin, launch, order, nullptr, report.data());
    std::printf("%ld %f\n", coin.scored, double(coin.on_worse) / coin.scored);
}
