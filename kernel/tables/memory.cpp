#include "tables/memory.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>

namespace bagwise {
namespace {

constexpr size_t kLarge = 256 << 10;
constexpr size_t kHugePage = 2 << 20;
constexpr size_t kSpares = 6;

std::byte* allocate(size_t bytes) {
    if (bytes < kLarge) return static_cast<std::byte*>(std::malloc(std::max<size_t>(bytes, 1)));
    void* block = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) return nullptr;
#ifdef MADV_HUGEPAGE
    if (bytes >= kHugePage) madvise(block, bytes, MADV_HUGEPAGE);
#endif
    return static_cast<std::byte*>(block);
}

}  // namespace

Memory::Block Memory::take(double wanted) {
    if (wanted > static_cast<double>(budget_)) throw OverBudget();
    const size_t bytes = static_cast<size_t>(wanted);
    if (bytes >= kLarge) {
        // Fresh pages cost more than filling them does, so while memory is plentiful a loose fit will do.
        const size_t most = used_ < budget_ / 8 ? 4 * bytes : bytes + bytes / 2;
        const auto waste = [&](const auto& spare) { return spare.second - bytes; };  // wraps if too small
        const auto spare = std::ranges::min_element(spares_, {}, waste);
        if (spare != spares_.end() && spare->second >= bytes && spare->second <= most) {
            Block block(spare->first, {this, spare->second});
            spares_.erase(spare);
            return block;
        }
    }
    if (used_ + bytes > budget_) drop_spares();
    std::byte* block = used_ + bytes > budget_ ? nullptr : allocate(bytes);
    if (!block) throw OverBudget();
    used_ += bytes;
    peak_ = std::max(peak_, used_);
    return Block(block, {this, bytes});
}

void Memory::release(std::byte* block, size_t bytes) {
    if (bytes < kLarge) return give_back(block, bytes);
    spares_.emplace_back(block, bytes);
    if (spares_.size() <= (used_ < budget_ / 8 ? 4 : 1) * kSpares) return;
    give_back(spares_.front().first, spares_.front().second);
    spares_.erase(spares_.begin());
}

void Memory::give_back(std::byte* block, size_t bytes) {
    used_ -= bytes;
    if (bytes < kLarge) {
        std::free(block);
    } else {
        munmap(block, bytes);
    }
}

void Memory::drop_spares() {
    for (auto [block, bytes] : spares_) give_back(block, bytes);
    spares_.clear();
}

}  // namespace bagwise
