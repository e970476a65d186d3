// The native peers of the index benchmark: Boost.Geometry's packed R-tree and
// nanoflann. Compile with -DPOINT_DIM=2 or 3, and run with a file of points and a file
// of probes, both raw doubles. Each line of input is a request:
//
//   PEER build 0      answers with the CPU seconds that a build takes
//   PEER search K     answers with the CPU seconds for all the probes
//   PEER answer K     answers with the sum of squared distances for each probe
//
// Searches leave their results as the library gives them: Boost's are unsorted
// and have no distances.
#define BOOST_ALLOW_DEPRECATED_HEADERS
#include <array>
#include <boost/geometry.hpp>
#include <boost/geometry/geometries/adapted/std_array.hpp>
#include <boost/geometry/index/rtree.hpp>
#include <cstdint>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <iostream>
#include <map>
#include <memory>
#include <nanoflann.hpp>
#include <string>
#include <vector>

BOOST_GEOMETRY_REGISTER_STD_ARRAY_CS(boost::geometry::cs::cartesian)
namespace bgi = boost::geometry::index;

using Point = std::array<double, POINT_DIM>;
using Points = std::vector<Point>;

struct Peer {
    virtual ~Peer() = default;
    virtual void clear() = 0;
    virtual void build() = 0;
    virtual void search(const Point& p, size_t k) = 0;
    // The id of the i-th result of the last search.
    virtual uint32_t result(size_t i) const = 0;
};

template <size_t Fanout>
struct Boost : Peer {
    using Value = std::pair<Point, uint32_t>;
    using Tree = bgi::rtree<Value, bgi::rstar<Fanout>>;
    std::vector<Value> values, found;
    std::unique_ptr<Tree> tree;

    explicit Boost(const Points& points) {
        for (const Point& p : points) values.emplace_back(p, values.size());
    }
    void clear() override { tree.reset(); }
    void build() override { tree = std::make_unique<Tree>(values.begin(), values.end()); }
    void search(const Point& p, size_t k) override {
        found.clear();
        tree->query(bgi::nearest(p, k), std::back_inserter(found));
    }
    uint32_t result(size_t i) const override { return found[i].second; }
};

struct Cloud {
    const Points& points;
    size_t kdtree_get_point_count() const { return points.size(); }
    double kdtree_get_pt(size_t i, size_t axis) const { return points[i][axis]; }
    template <class Box>
    bool kdtree_get_bbox(Box&) const { return false; }
};

struct Nanoflann : Peer {
    using Tree = nanoflann::KDTreeSingleIndexAdaptor<nanoflann::L2_Simple_Adaptor<double, Cloud>, Cloud, POINT_DIM, uint32_t>;
    Cloud cloud;
    size_t leaf;
    std::unique_ptr<Tree> tree;
    std::vector<uint32_t> ids;
    std::vector<double> distances;

    Nanoflann(const Points& points, size_t leaf) : cloud{points}, leaf(leaf) {}
    void clear() override { tree.reset(); }
    // Since version 1.4 the constructor builds the tree.
    void build() override { tree = std::make_unique<Tree>(POINT_DIM, cloud, nanoflann::KDTreeSingleIndexAdaptorParams(leaf)); }
    void search(const Point& p, size_t k) override {
        ids.resize(k);
        distances.resize(k);
        tree->knnSearch(p.data(), k, ids.data(), distances.data());
    }
    uint32_t result(size_t i) const override { return ids[i]; }
};

static Points readPoints(const char* path) {
    std::ifstream file(path, std::ios::binary | std::ios::ate);
    Points points(file.tellg() / sizeof(Point));
    file.seekg(0).read(reinterpret_cast<char*>(points.data()), points.size() * sizeof(Point));
    return points;
}

static double cpuSeconds() {
    timespec t;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    const Points points = readPoints(argv[1]), probes = readPoints(argv[2]);
    std::map<std::string, std::unique_ptr<Peer>> peers;
    peers["boost/8"] = std::make_unique<Boost<8>>(points);
    peers["boost/16"] = std::make_unique<Boost<16>>(points);
    peers["boost/32"] = std::make_unique<Boost<32>>(points);
    peers["nanoflann/10"] = std::make_unique<Nanoflann>(points, 10);
    peers["nanoflann/32"] = std::make_unique<Nanoflann>(points, 32);

    std::string name, work;
    for (size_t k; std::cin >> name >> work >> k; std::printf("\n"), std::fflush(stdout)) {
        Peer& peer = *peers.at(name);
        if (work == "answer") {
            for (const Point& p : probes) {
                peer.search(p, k);
                double sum = 0;
                for (size_t i = 0; i < k; i++) sum += boost::geometry::comparable_distance(p, points[peer.result(i)]);
                std::printf("%.17g ", sum);
            }
            continue;
        }
        if (work == "build") peer.clear();
        const double start = cpuSeconds();
        if (work == "build") {
            peer.build();
        } else {
            for (const Point& p : probes) peer.search(p, k);
        }
        std::printf("%.9f", cpuSeconds() - start);
    }
}
