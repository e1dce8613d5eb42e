// Simulated annealing on assignments, which finds cheap solutions and proves nothing.
//
// It keeps what every value of every variable would cost, so a step that changes nothing is nearly
// free. A forbidden tuple has a price, higher than any one variable can save by taking it.
#pragma once

#include "network.hpp"
#include "stop.hpp"

namespace bagwise {

class Annealing {
  public:
    // Only the variables of `movable` ever change. No scope may repeat a variable.
    Annealing(const Network& network, IntSpan movable, uint64_t seed);

    // For each movable variable, the least rise in price that a change of it would bring. Rises that only
    // forbidden tuples could explain are left out.
    std::vector<double> gaps(IntSpan values);

    // Cools from `hot` to `cold` in about `work` additions. Returns the lowest-priced assignment that a
    // sweep ended on, which may break a constraint.
    Ints run(IntSpan values, double hot, double cold, double work, const Stop& stop);

  private:
    void lay_out_tables();
    const float* prices_at(int64_t factor, size_t axis) const;
    void start_from(IntSpan values);
    void step(int v, double temperature);
    void move(int v, int64_t value);

    const Network& network_;
    const Rows factors_;
    Ints movable_, value_start_{0};
    Ints copy_start_;            // by factor and axis
    std::vector<float> copies_;  // each table once for each axis, with that axis last
    double saving_;
    Random random_;

    Ints values_;
    std::vector<double> prices_;  // by variable and value
    double energy_ = 0, work_ = 0;
    std::vector<double> weights_;
};

}  // namespace bagwise
