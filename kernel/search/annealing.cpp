#include "search/annealing.hpp"

#include <cmath>
#include <map>

namespace bagwise {
namespace {

constexpr double kPenaltyOverSaving = 1.5;
constexpr double kOutOfReach = 12;   // temperatures above the cheapest value
constexpr double kWorkPerCall = 24;  // in additions: what a step or a table costs before its loop

// The most that one variable can save by changing, and at least 1.
double largest_saving(const Network& network) {
    std::vector<double> dearest(network.tables(), 0), saving(network.variables() + 1, 1);
    for (size_t t = 0; t < network.tables(); ++t)
        for (Cost cost : row(network.cost_start, network.cost_items, t))
            if (cost < kForbidden) dearest[t] = std::max<double>(dearest[t], cost);
    std::fill(saving.begin(), saving.end() - 1, 0);
    for (size_t f = 0; f < network.factors(); ++f)
        for (int64_t v : network.scope(f)) saving[v] += dearest[network.table[f]];
    return std::ranges::max(saving);
}

}  // namespace

Annealing::Annealing(const Network& network, IntSpan movable, uint64_t seed)
    : network_(network),
      factors_(network.factors_by_variable()),
      movable_(movable.begin(), movable.end()),
      saving_(largest_saving(network)),
      random_(seed) {
    network.validate_searchable();
    validate_indices(movable, network.variables());
    for (size_t v = 0; v < network.variables(); ++v) {
        require(std::ranges::adjacent_find(factors_[v]) == factors_[v].end(), "a scope repeats a variable");
        value_start_.push_back(value_start_.back() + network.sizes[v]);
    }
    lay_out_tables();
}

void Annealing::lay_out_tables() {
    const double penalty = kPenaltyOverSaving * saving_;
    std::map<std::tuple<int64_t, int64_t, int64_t>, int64_t> starts;  // by table, axis size and stride
    for (size_t f = 0; f < network_.factors(); ++f) {
        const IntSpan costs = network_.costs(f);
        int64_t stride = costs.size();
        for (int64_t v : network_.scope(f)) {
            const int64_t size = network_.sizes[v];
            stride /= size;
            const auto [start, is_new] =
                starts.try_emplace({network_.table[f], size, stride}, copies_.size());
            copy_start_.push_back(start->second);
            for (int64_t outer = 0; is_new && outer < std::ssize(costs); outer += size * stride) {
                for (int64_t inner = 0; inner < stride; ++inner) {
                    for (int64_t a = 0; a < size; ++a) {
                        const Cost cost = costs[outer + a * stride + inner];
                        copies_.push_back(cost == kForbidden ? penalty : cost);
                    }
                }
            }
        }
    }
}

// What the factor charges for each value on this axis, given the values on its others.
const float* Annealing::prices_at(int64_t factor, size_t axis) const {
    const IntSpan scope = network_.scope(factor);
    int64_t index = 0;
    for (size_t i = 0; i < scope.size(); ++i)
        if (i != axis) index = index * network_.sizes[scope[i]] + values_[scope[i]];
    return &copies_[copy_start_[network_.scope_start[factor] + axis] + index * network_.sizes[scope[axis]]];
}

void Annealing::start_from(IntSpan values) {
    network_.validate_values(values);
    values_.assign(values.begin(), values.end());
    prices_.assign(value_start_.back(), 0);
    energy_ = work_ = 0;
    for (size_t f = 0; f < network_.factors(); ++f) {
        const IntSpan scope = network_.scope(f);
        for (size_t axis = 0; axis < scope.size(); ++axis) {
            const float* prices = prices_at(f, axis);
            for (int64_t a = 0; a < network_.sizes[scope[axis]]; ++a)
                prices_[value_start_[scope[axis]] + a] += prices[a];
        }
    }
}

std::vector<double> Annealing::gaps(IntSpan values) {
    start_from(values);
    std::vector<double> result;
    for (int64_t v : movable_) {
        const double* prices = &prices_[value_start_[v]];
        double gap = HUGE_VAL;
        for (int64_t a = 0; a < network_.sizes[v]; ++a)
            if (const double rise = prices[a] - prices[values_[v]]; rise > 0) gap = std::min(gap, rise);
        if (gap <= saving_) result.push_back(gap);
    }
    return result;
}

void Annealing::move(int v, int64_t value) {
    const int64_t old = values_[v];
    energy_ += prices_[value_start_[v] + value] - prices_[value_start_[v] + old];
    for (int64_t f : factors_[v]) {
        const IntSpan scope = network_.scope(f);
        for (size_t axis = 0; axis < scope.size(); ++axis) {
            if (scope[axis] == v) continue;
            values_[v] = old;
            const float* before = prices_at(f, axis);
            values_[v] = value;
            const float* after = prices_at(f, axis);
            double* prices = &prices_[value_start_[scope[axis]]];
            const int64_t size = network_.sizes[scope[axis]];
            for (int64_t a = 0; a < size; ++a) prices[a] += static_cast<double>(after[a]) - before[a];
            work_ += size + kWorkPerCall;
        }
    }
    values_[v] = value;
}

// Draws the variable's value from its Boltzmann distribution.
void Annealing::step(int v, double temperature) {
    const double* prices = &prices_[value_start_[v]];
    const int64_t size = network_.sizes[v];
    const double least = *std::min_element(prices, prices + size);
    double total = 0;
    weights_.resize(size);
    for (int64_t a = 0; a < size; ++a) {
        const double rise = prices[a] - least;
        if (rise < kOutOfReach * temperature) total += rise > 0 ? std::exp(float(-rise / temperature)) : 1;
        weights_[a] = total;
    }
    work_ += 4 * size + kWorkPerCall;
    const int64_t value = std::ranges::upper_bound(weights_, random_.unit() * total) - weights_.begin();
    if (value < size && value != values_[v]) move(v, value);
}

Ints Annealing::run(IntSpan values, double hot, double cold, double work, const Stop& stop) {
    require(hot > 0 && cold > 0, "temperatures must be positive");
    start_from(values);
    Ints best = values_;
    for (double least = HUGE_VAL; work_ < work && !movable_.empty();) {
        stop.check();
        const double temperature = hot * std::pow(cold / hot, work_ / work);
        for (int64_t v : movable_) step(v, temperature);
        if (energy_ < least) least = energy_, best = values_;
    }
    return best;
}

}  // namespace bagwise
