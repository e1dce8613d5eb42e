// Simulated annealing on the elimination tree.
//
// A move eliminates a variable just after its parent instead of just before it. The pair's upper
// separator stays the same, so only one bag changes and a move costs about as much as that bag's
// width. Every elimination tree can be reached by such moves.
#include <bit>
#include <cmath>

#include "ordering/orderings.hpp"

namespace bagwise {
namespace {

// Temperatures are in units of the energy of the widest bag so far.
struct Schedule {
    double hot, cold, steepness, linear;
};
constexpr Schedule kForWork{6, 0.2, 0.8, 0.2}, kForWidth{1, 0.15, 1.3, 0.04};

class Annealer {
  public:
    Annealer(const Graph& graph, IntSpan order, bool for_width, uint64_t seed)
        : graph_(graph),
          for_width_(for_width),
          schedule_(for_width ? kForWidth : kForWork),
          random_(seed),
          nodes_(graph.size()),
          marks_(graph.size(), 0) {
        const std::vector<int> rank = ranks(order, graph.size());
        for (int v : order) {
            Node& node = nodes_[v];
            ++stamp_;
            const auto meet = [&](int u) {
                if (rank[u] <= rank[v] || marks_[u] == stamp_) return;
                marks_[u] = stamp_;
                node.separator.push_back(u);
                if (node.parent < 0 || rank[u] < rank[node.parent]) node.parent = u;
            };
            std::ranges::for_each(graph.neighbours[v], meet);
            for (int child : node.children) std::ranges::for_each(nodes_[child].separator, meet);
            if (node.parent >= 0) nodes_[node.parent].children.push_back(v);
            node.bits = bits_of(v, node.separator);
        }
    }

    Ints run(int64_t moves, const Stop& stop) {
        const int64_t round = 4 * nodes_.size();
        std::pair<double, double> best = measure();
        Ints order = current_order();
        for (int64_t done = 0; done < moves && !stop.is_set(); done += round) {
            const double cooled = static_cast<double>(done) / moves;
            temperature_ = schedule_.hot * std::pow(schedule_.cold / schedule_.hot, cooled);
            for (int64_t i = 0; i < round; ++i) try_move(random_.below(nodes_.size()));
            if (const auto now = measure(); now < best) best = now, order = current_order();
        }
        return order;
    }

  private:
    struct Node {
        int parent = -1;
        double bits = 0;  // of the bag's table
        std::vector<int> children, separator;
    };

    double weight(int v) const { return for_width_ ? 1 : graph_.weight[v]; }
    double bits_of(int v, const std::vector<int>& separator) const {
        double bits = weight(v);
        for (int u : separator) bits += weight(u);
        return bits;
    }

    // Large bags dominate, as they do the solve time. The linear term keeps small bags from drifting.
    // For width, a bag may grow wider for a while at a price that is only linear.
    double energy(double bits) const {
        const double above = bits - reference_;
        return (for_width_ && above > 0 ? 1 + above
                                        : std::exp2(float(std::min(schedule_.steepness * above, 100.0)))) +
               schedule_.linear * bits;
    }

    double rise_from(double before, double after) const {
        return std::abs(after - before) < 1e-9 ? 0 : energy(after) - energy(before);
    }

    std::pair<double, double> measure() {
        double widest = 0, total = 0;
        for (const Node& node : nodes_) widest = std::max(widest, node.bits);
        for (const Node& node : nodes_) total += std::exp2(float(node.bits - widest));
        reference_ = std::min(reference_, widest);
        return {for_width_ ? widest : 0, widest + std::log2(total)};
    }

    void try_move(int v) {
        Node& low = nodes_[v];
        const int p = low.parent;
        if (p < 0) return;
        Node& high = nodes_[p];

        // p's new separator: what p and the subtrees that touch it see of v and of those above.
        const int64_t above = ++stamp_;
        for (int u : high.separator) marks_[u] = above;
        marks_[v] = above;
        separator_.resize(high.separator.size() + 2);
        size_t count = 0;
        const auto meet = [&](const auto& variables) {
            for (int u : variables) {  // without a branch, which could not be predicted
                separator_[count] = u;
                count += marks_[u] == above;
                marks_[u] = 0;
            }
        };
        const auto touches_p = [&](int child) { return std::ranges::count(nodes_[child].separator, p) > 0; };
        meet(graph_.neighbours[p]);
        for (int child : high.children)
            if (child != v) meet(nodes_[child].separator);
        for (int child : low.children)
            if (touches_p(child)) meet(nodes_[child].separator);
        separator_.resize(count);

        const double low_bits = bits_of(p, separator_), high_bits = high.bits - weight(p) + weight(v);
        const double rise = rise_from(low.bits, low_bits) + rise_from(high.bits, high_bits);
        if (rise > 0 && random_.unit() >= std::exp(float(-rise / temperature_))) return;

        std::erase(high.children, v);
        std::erase_if(low.children, [&](int child) {
            if (!touches_p(child)) return false;
            nodes_[child].parent = p;
            high.children.push_back(child);
            return true;
        });
        low.children.push_back(p);
        if (high.parent >= 0) *std::ranges::find(nodes_[high.parent].children, p) = v;
        low.parent = high.parent;
        high.parent = v;
        low.separator.swap(high.separator);
        high.separator.swap(separator_);
        low.bits = high_bits;
        high.bits = low_bits;
    }

    Ints current_order() const {
        Ints order;
        for (size_t v = 0; v < nodes_.size(); ++v)
            if (nodes_[v].parent < 0) order.push_back(v);
        for (size_t i = 0; i < order.size(); ++i)
            order.insert(order.end(), nodes_[order[i]].children.begin(), nodes_[order[i]].children.end());
        std::ranges::reverse(order);
        return order;
    }

    const Graph& graph_;
    bool for_width_;
    Schedule schedule_;
    Random random_;
    std::vector<Node> nodes_;
    Ints marks_;
    int64_t stamp_ = 0;
    std::vector<int> separator_;
    double temperature_ = 1, reference_ = HUGE_VAL;
};

}  // namespace

Ints anneal_order(const Graph& graph, IntSpan order, bool for_width, int64_t moves, uint64_t seed,
                  const Stop& stop) {
    require(std::ssize(order) == graph.size(), "annealing needs a complete order");
    return order.empty() ? Ints() : Annealer(graph, order, for_width, seed).run(moves, stop);
}

}  // namespace bagwise
