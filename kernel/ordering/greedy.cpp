// A variable's fill is the number of pairs of its neighbours less the edges among them. Keeping the
// count of those edges up to date makes each elimination cost only the edges that it adds.
#include <bit>
#include <queue>
#include <utility>

#include "ordering/orderings.hpp"

namespace bagwise {
namespace {

constexpr int kCachedVertices = 200'000;

// The adjacency matrix in squares of 8 by 8: all of them while it is small, and beyond that an
// open-addressed hash table of those that are not empty. Neighbours tend to have nearby numbers.
class EdgeSet {
  public:
    explicit EdgeSet(size_t vertices) : side_(vertices / 8 + 1), dense_(vertices <= 2048) {
        squares_.resize(dense_ ? side_ * side_ : std::bit_ceil(vertices));
    }

    bool has(int a, int b) const { return squares_[find(key(a, b))].bits & bit(a, b); }

    void insert(int a, int b) {
        Square& square = squares_[find(key(a, b))];
        count_ += !square.bits;
        square = {key(a, b), square.bits | bit(a, b)};
        if (dense_ || count_ * 3 < squares_.size() * 2) return;
        std::vector<Square> old(squares_.size() * 2);
        old.swap(squares_);
        for (const Square& held : old)
            if (held.bits) squares_[find(held.key)] = held;
    }

  private:
    struct Square {
        uint64_t key, bits;
    };

    uint64_t key(unsigned a, unsigned b) const { return std::min(a, b) / 8 * side_ + std::max(a, b) / 8; }
    static uint64_t bit(unsigned a, unsigned b) {
        return uint64_t{1} << (std::min(a, b) % 8 * 8 + std::max(a, b) % 8);
    }
    size_t find(uint64_t k) const {
        if (dense_) return k;
        size_t at = (k * 0x9e3779b97f4a7c15ULL >> 32) & (squares_.size() - 1);
        while (squares_[at].bits && squares_[at].key != k) at = (at + 1) & (squares_.size() - 1);
        return at;
    }

    uint64_t side_;
    bool dense_;
    size_t count_ = 0;
    std::vector<Square> squares_;
};

class Greedy {
  public:
    Greedy(const Graph& graph, Heuristic heuristic, IntSpan stages, int widest, double noise, uint64_t seed)
        : graph_(graph),
          heuristic_(heuristic),
          counts_fill_(heuristic == Heuristic::kMinFill || heuristic == Heuristic::kFillPerDegree),
          stages_(stages),
          widest_(widest),
          noise_(noise),
          random_(seed),
          edges_(graph.size()),
          vertices_(graph.size()) {}

    Ints run(const Stop& stop) {
        for (int v = 0; v < graph_.size(); ++v) vertices_[v].adjacent.reserve(graph_.degree(v) + 2);
        for (int v = 0; v < graph_.size(); ++v) {
            stop.check();
            touch(v);
            for (int64_t u : graph_.neighbours[v])
                if (u < v) join(u, v);
        }
        Ints order;
        for (rescore(); !heap_.empty(); rescore()) {
            const Entry entry = heap_.top();
            heap_.pop();
            if (entry.version != vertices_[entry.vertex].version) continue;
            eliminate(entry.vertex, stop);
            order.push_back(entry.vertex);
        }
        return order;
    }

  private:
    struct Vertex {
        std::vector<int> adjacent;  // may still list eliminated vertices
        int64_t triangles = 0;
        double weight = 0;  // of the neighbours
        int degree = 0, version = 0;
        bool gone = false, touched = false;
    };
    struct Entry {
        int stage;
        float score;
        int vertex, version;
        bool operator<(const Entry& other) const {
            return stage != other.stage ? stage > other.stage : score > other.score;
        }
    };

    void touch(int v) {
        if (!std::exchange(vertices_[v].touched, true)) touched_.push_back(v);
    }

    const std::vector<int>& neighbours(int v) {
        Vertex& vertex = vertices_[v];
        if (std::ssize(vertex.adjacent) > vertex.degree)
            std::erase_if(vertex.adjacent, [&](int u) { return vertices_[u].gone; });
        return vertex.adjacent;
    }

    void join(int a, int b) {
        if (vertices_[a].degree > vertices_[b].degree) std::swap(a, b);
        if (counts_fill_) {
            for (int c : neighbours(a)) {
                if (!edges_.has(b, c)) continue;
                ++vertices_[a].triangles, ++vertices_[b].triangles, ++vertices_[c].triangles;
                touch(c);
            }
        }
        edges_.insert(a, b);
        for (auto [v, u] : {std::pair(a, b), std::pair(b, a)}) {
            vertices_[v].adjacent.push_back(u);
            vertices_[v].weight += graph_.weight[u];
            ++vertices_[v].degree;
        }
    }

    void eliminate(int v, const Stop& stop) {
        const std::vector<int>& around = neighbours(v);
        const bool is_clique = counts_fill_ && fill(vertices_[v]) == 0;
        for (size_t i = 0; i < around.size() && !is_clique; ++i) {
            stop.check();
            for (size_t j = 0; j < i; ++j)
                if (!edges_.has(around[i], around[j])) join(around[i], around[j]);
        }
        for (int u : around) {
            --vertices_[u].degree;
            vertices_[u].triangles -= around.size() - 1;
            vertices_[u].weight -= graph_.weight[v];
            touch(u);
        }
        vertices_[v].gone = true;
        vertices_[v].adjacent = {};
    }

    static double fill(const Vertex& vertex) {
        return int64_t{vertex.degree} * (vertex.degree - 1) / 2 - vertex.triangles;
    }

    double score(int v) {
        const Vertex& vertex = vertices_[v];
        // Random ties would scatter the work over a graph that is too large for the caches.
        const bool in_turn = graph_.size() > kCachedVertices && noise_ == 0;
        const double bits = vertex.weight + graph_.weight[v];
        const double tie = in_turn ? static_cast<double>(v) / graph_.size() : random_.unit();
        switch (heuristic_) {
            case Heuristic::kMinFill:
                return fill(vertex) + (noise_ > 0 ? tie : (bits + tie) / (bits + 32));
            case Heuristic::kFillPerDegree:
                return (fill(vertex) + tie) / (vertex.degree + 1);
            case Heuristic::kMinDegree:
                return vertex.degree + tie;
            case Heuristic::kMinWeight:
                return bits + tie / 8;
        }
        return 0;
    }

    void rescore() {
        for (int v : touched_) {
            Vertex& vertex = vertices_[v];
            vertex.touched = false;
            ++vertex.version;
            if (vertex.gone || vertex.degree > widest_ || graph_.pinned[v]) continue;
            const float noisy = score(v) * (1 + noise_ * random_.unit());
            heap_.push({stages_.empty() ? 0 : static_cast<int>(stages_[v]), noisy, v, vertex.version});
        }
        touched_.clear();
    }

    const Graph& graph_;
    Heuristic heuristic_;
    bool counts_fill_;
    IntSpan stages_;
    int widest_;
    double noise_;
    Random random_;
    EdgeSet edges_;
    std::vector<Vertex> vertices_;
    std::vector<int> touched_;
    std::priority_queue<Entry> heap_;
};

}  // namespace

Ints greedy_order(const Graph& graph, Heuristic heuristic, IntSpan stages, int widest, double noise,
                  uint64_t seed, const Stop& stop) {
    require(stages.empty() || std::ssize(stages) == graph.size(),
            "there must be one stage for each variable");
    return Greedy(graph, heuristic, stages, widest, noise, seed).run(stop);
}

}  // namespace bagwise
