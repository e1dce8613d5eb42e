#include "search/descent.hpp"

#include <deque>

namespace bagwise {
namespace {

struct Score {
    int64_t broken = 0;
    Cost cost = 0;
    auto operator<=>(const Score&) const = default;
};

class Descent {
  public:
    Descent(const Network& network, IntSpan start, IntSpan movable)
        : values(start.begin(), start.end()),
          network_(network),
          factors_(network.factors_by_variable()),
          idle_(network.variables(), false),
          queue_(movable.begin(), movable.end()) {}

    // Moves queued variables until none can improve.
    void settle(const Stop& stop) {
        while (!queue_.empty()) {
            stop.check();
            const int v = queue_.front();
            queue_.pop_front();
            idle_[v] = true;
            score_values(v);
            const int64_t best = std::ranges::min_element(scores_) - scores_.begin();
            if (scores_[best] < scores_[values[v]]) move(v, best);
        }
    }

    // Undone if it breaks more or, with `minds_cost`, if it breaks as much and costs more.
    void kick(int v, int64_t value, bool minds_cost, const Stop& stop) {
        if (value == values[v]) return;
        moves_.clear();
        change_ = {};
        score_values(v);
        move(v, value);
        idle_[v] = false;  // its neighbours adapt to it before it may move back
        settle(stop);
        queue_.push_back(v);
        settle(stop);
        if (minds_cost ? change_ <= Score{} : change_.broken <= 0) return;
        for (auto undo = moves_.rbegin(); undo != moves_.rend(); ++undo) values[undo->first] = undo->second;
    }

    // Kicks around the factors that are broken, where kicks at random would seldom land.
    void repair(int64_t kicks, Random& random, const Stop& stop) {
        Ints broken;
        const auto note = [&](int64_t f) {
            if (!network_.scope(f).empty() && network_.cost_of(f, values) == kForbidden) broken.push_back(f);
        };
        for (size_t f = 0; f < network_.factors(); ++f) note(f);
        for (size_t next = 0; next < broken.size() && kicks > 0; ++next) {
            const int64_t f = broken[next];
            if (network_.cost_of(f, values) < kForbidden) continue;
            const int v = network_.scope(f)[random.below(network_.scope(f).size())];
            --kicks;
            moves_.clear();
            if (idle_[v]) kick(v, random.below(network_.sizes[v]), false, stop);
            note(f);
            for (auto [moved, from] : moves_)
                for (int64_t other : factors_[moved])
                    if (values[moved] != from && other != f) note(other);
        }
    }

    Ints values;

  private:
    void score_values(int v) {
        scores_.assign(network_.sizes[v], {});
        for (int64_t f : factors_[v]) {
            int64_t index = 0, stride = 0;
            for (int64_t u : network_.scope(f)) {
                index = index * network_.sizes[u] + (u == v ? 0 : values[u]);
                stride = stride * network_.sizes[u] + (u == v);
            }
            const Cost* costs = network_.costs(f).data() + index;
            for (size_t value = 0; value < scores_.size(); ++value) {
                const Cost cost = costs[value * stride];
                scores_[value].broken += cost == kForbidden;
                scores_[value].cost += cost == kForbidden ? 0 : cost;
            }
        }
    }

    void move(int v, int64_t value) {
        change_.broken += scores_[value].broken - scores_[values[v]].broken;
        change_.cost += scores_[value].cost - scores_[values[v]].cost;
        moves_.emplace_back(v, values[v]);
        values[v] = value;
        for (int64_t f : factors_[v])
            for (int64_t u : network_.scope(f))
                if (u != v && idle_[u]) idle_[u] = false, queue_.push_back(u);
    }

    const Network& network_;
    const Rows factors_;
    std::vector<char> idle_;  // movable, and not in the queue
    std::deque<int> queue_;
    std::vector<Score> scores_;
    std::vector<std::pair<int, int64_t>> moves_;
    Score change_;
};

}  // namespace

Ints descend(const Network& network, IntSpan values, IntSpan movable, int64_t kicks, uint64_t seed,
             const Stop& stop) {
    network.validate_searchable();
    network.validate_values(values);
    validate_indices(movable, network.variables());
    Descent descent(network, values, movable);
    descent.settle(stop);
    Random random(seed);
    const Ints unrepaired = descent.values;
    descent.repair(kicks, random, stop);
    if (network.total(descent.values) == kForbidden) descent.values = unrepaired;
    for (int64_t i = 0; i < kicks && !movable.empty(); ++i) {
        const int v = movable[random.below(movable.size())];
        descent.kick(v, random.below(network.sizes[v]), true, stop);
    }
    return descent.values;
}

}  // namespace bagwise
