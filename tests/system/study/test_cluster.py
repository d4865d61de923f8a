"""freshet cluster, against SciPy, NumPy and a worked example."""
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist, squareform

from browser import Page
from handmade import MS, ether, save, udp
from programs import freshet

PROGRAMS = "program,cpu,io\nA,2,4\nB,3,5\nC,1,6\nD,4,3\nE,5,2\n"
METHODS = ["kmeans", "centroid", "single", "divisive"]
METRICS = {"euclidean": "euclidean", "manhattan": "cityblock", "chebyshev": "chebyshev",
           "chi-square": lambda a, b: np.sqrt(np.sum((a - b) ** 2 / (a + b)))}


def write(table):
    if not isinstance(table, str):
        rows = [[f"c{i}" for i in range(len(table[0]))], *np.asarray(table).tolist()]
        table = "".join(",".join(map(str, row)) + "\n" for row in rows)
    Path("in.csv").write_text(table)
    return "in.csv"


def cluster(table, *flags):
    return freshet("cluster --json", write(table), *flags).json


def groups(labels):
    return {frozenset(np.flatnonzero(np.equal(labels, label))) for label in set(labels)}


def tree(report):
    return np.array([[merge[key] for key in ("left", "right", "distance", "size")]
                     for merge in report["merges"]])


def skewed(rows=80):
    return np.random.default_rng(1).lognormal(size=(rows, 3)) @ [[1, 2, 0], [0, 5, 1], [0, 0, 30]]


def blobs(*sizes):
    truth = np.random.default_rng(2).permutation(np.repeat(range(len(sizes)), sizes))
    centres = np.array([[0, 0], [14, 0], [0, 14], [14, 14]])
    return centres[truth] + np.random.default_rng(3).normal(size=(len(truth), 2)), truth


@pytest.mark.parametrize("method, squares", [
    ("kmeans", []), ("centroid", [2, 2, 4.5, 12.5]), ("single", [2, 2, 5, 5]),
    ("divisive", [2, 2, 5, 32])])
def test_five_programs(method, squares):
    report = cluster(PROGRAMS, "--scaling none -k 2 --method", method)
    assert [merge["distance"] ** 2 for merge in report["merges"]] == approx(squares)
    assert report["labels"] == [0, 0, 0, 1, 1]
    assert report["pca"]["eigenvalues"] == approx([1.9, 0.1])
    assert [(each["weight"], each["centre"], each["representative"]["name"])
            for each in report["classes"]] == [(0.6, [2, 5], "A"), (0.4, [4.5, 2.5], "D")]


def test_the_text_names_the_members():
    text = freshet("cluster", write(PROGRAMS)).out
    assert "5 rows in 2 classes" in text and "A, B, C" in text and "D, E" in text


@pytest.mark.parametrize("scaling, scale", [
    ("none", lambda x: x), ("zscore", lambda x: (x - x.mean(0)) / x.std(0)),
    ("range", lambda x: (x - x.min(0)) / np.ptp(x, axis=0)), ("log", np.log10)])
def test_centroids_and_components_agree_with_scipy(scaling, scale):
    points = scale(skewed())
    expected = hierarchy.linkage(points, "centroid")
    cut = expected[-9:-7, 2].mean()
    report = cluster(skewed(), f"--cut {cut} --scaling {scaling}")
    assert tree(report) == approx(expected)
    assert groups(report["labels"]) == groups(hierarchy.fcluster(expected, cut, "distance"))
    values, vectors = np.linalg.eigh(np.corrcoef(points.T))
    vectors = vectors.T[::-1] * [[np.sign(max(each, key=abs))] for each in vectors.T[::-1]]
    assert report["pca"]["eigenvalues"] == approx(values[::-1])
    assert report["pca"]["loadings"] == approx(vectors)
    assert report["pca"]["scores"] == approx((points - points.mean(0)) / points.std(0) @ vectors.T)


@pytest.mark.parametrize("distance", METRICS)
def test_single_linkage_agrees_with_scipy(distance):
    report = cluster(skewed(40), "--method single --scaling none -k 5 --distance", distance)
    expected = hierarchy.linkage(pdist(skewed(40), METRICS[distance]), "single")
    assert tree(report) == approx(expected)
    assert groups(report["labels"]) == groups(hierarchy.fcluster(expected, 5, "maxclust"))


def divide(apart, rest):
    """Every class of DIANA with its diameter, straight from the definition."""
    if len(rest) < 2:
        return {}
    whole, left = {frozenset(rest): apart[np.ix_(rest, rest)].max()}, []
    while len(rest) > 1:
        gains = [apart[row, rest].sum() / (len(rest) - 1) - (apart[row, left].mean() if left else 0)
                 for row in rest]
        if max(gains) <= 0:
            break
        left.append(rest.pop(np.argmax(gains)))
    return whole | divide(apart, left) | divide(apart, rest)


def test_division_follows_its_definition_even_beside_a_huge_row():
    points = np.vstack([skewed(60), [1e18, 0, 0]])
    merges = tree(cluster(points, "--method divisive --scaling none"))
    _, nodes = hierarchy.to_tree(merges, rd=True)
    assert {frozenset(node.pre_order()): node.dist for node in nodes[61:]} == approx(
        divide(squareform(pdist(points)), list(range(61))))
    assert hierarchy.is_monotonic(merges)


@pytest.mark.parametrize("method", METHODS)
def test_the_suggestion_finds_planted_classes(method):
    points, truth = blobs(80, 60, 40, 20)
    report = cluster(points, "--scaling none --method", method)
    assert report["labels"] == truth.tolist()
    apart = squareform(pdist(points))
    means = np.array([apart[:, truth == label].sum(1) / ((truth == label).sum() - (truth == label))
                      for label in range(4)]).T
    own, beside = np.sort(means)[:, :2].T
    within = sum(points[truth == label].var(0).sum() * (truth == label).mean()
                 for label in range(4))
    assert report["suggestion"]["tried"][3] == approx(
        {"k": 4, "silhouette": np.mean(1 - own / beside),
         "explained": 1 - within / points.var(0).sum()})


def test_one_cloud_is_one_class():
    report = cluster(blobs(300)[0] @ [[1, 3], [0, 1]])
    assert report["k"] == 1 and "one normal cloud" in report["notes"][0]


def test_kmeans_settles_and_repeats_itself():
    points = skewed(400)
    report = cluster(points, "-k 9 --scaling none")
    labels = np.array(report["labels"])
    centres = np.array([points[labels == label].mean(0) for label in range(9)])
    assert [each["centre"] for each in report["classes"]] == approx(centres)
    assert (cdist(points, centres).argmin(1) == labels).all()
    for each in report["classes"]:
        away = cdist(points, [each["centre"]])[:, 0] + 1e9 * (labels != each["label"])
        assert each["representative"]["values"] == approx(points[away.argmin()])
    assert cluster(points, "-k 9 --scaling none") == report


def test_a_large_table_keeps_its_rare_class_and_a_small_page():
    points = np.vstack([blobs(20000, 10000)[0].round(2), [5000, 5000]])
    report = cluster(points, "-k 3 --scaling none --html out.html")
    assert [each["size"] for each in report["classes"]] == [20000, 10000, 1]
    assert Path("out.html").stat().st_size < 50_000


def test_outliers_are_left_out_only_on_request():
    points, truth = blobs(30, 20)
    points = points @ [[1, 1], [0, 1]]
    spoiled = np.insert(points, 7, [3, 900], axis=0)
    kept = cluster(spoiled, "-k 2")
    report = cluster(spoiled, "--drop-outliers --method single")
    assert None not in kept["labels"] and kept["outliers"] == report["outliers"]
    assert [(each["row"], each["line"], each["column"]) for each in report["outliers"]] == [
        (7, 9, "c1")]
    assert report["labels"] == [*truth[:7], None, *truth[7:]]
    clean = tree(cluster(points, "--method single"))
    clean[:, :2] += clean[:, :2] >= 7
    assert tree(report) == approx(clean)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("table, flags, labels, eigenvalues, note", [
    ([[3, 4]], "", [0], [], "only one row"),
    ([[0.1, 4]] * 3, "-k 2", [0, 0, 0], [], "are equal"),
    ([[7, 1], [7, 9], [7, 1], [7, 1]], "-k 3", [0, 1, 0, 0], [1], "Only 2 rows differ"),
    ([[7, 0], [7, 1], [7, 900]], "--scaling log", [0, 0, 1], [1], '"c0" is constant')])
def test_degenerate_tables_are_explained(method, table, flags, labels, eigenvalues, note):
    report = cluster(table, flags, "--html out.html --method", method)
    assert (report["labels"], report["pca"]["eigenvalues"]) == (labels, approx(eigenvalues))
    assert note in " ".join(report["notes"])
    assert "nan" not in Path("out.html").read_text()


@pytest.mark.parametrize("table, flags, message", [
    (PROGRAMS, "-k 6", "5 rows cannot make 6 classes"),
    (PROGRAMS, "-k 2 --cut 1", "give one of them"),
    (PROGRAMS, "--method kmeans --cut 1", "no tree to cut"),
    (PROGRAMS, "--method singel", 'did you mean "single"'),
    (PROGRAMS, "--filter udp", "in.csv is a table"),
    (PROGRAMS, "--distance chi-square --scaling zscore", "use none or range"),
    ("a,b\n1,2\n3,-4\n", "--scaling log", 'line 3: -4 in "b" has no logarithm'),
    ("a,b\n1,2\n3,-4\n", "--distance chi-square", 'line 3: -4 in "b" is negative'),
    ([[1], [2]] * 25001, "--method single", "the limit for a hierarchy is 50,000")])
def test_refusals(table, flags, message):
    assert message in freshet("cluster", write(table), flags, status=2).err


def test_a_captures_flows():
    random = np.random.default_rng(4)
    flows = [(np.cumsum(random.integers(gap, 2 * gap, count)), random.integers(*sizes, count))
             for count, gap, sizes in [(4, 50 * MS, (60, 90))] * 6 + [(50, MS, (900, 1400))] * 3]
    packets = sorted((int(time), port, int(size)) for port, flow in enumerate(flows)
                     for time, size in zip(*flow))
    save([ether(udp(bytes(size - 42), sport=1000 + port)) for _, port, size in packets],
         times=[time for time, _, _ in packets])
    report = freshet("cluster in.pcap --json").json
    features = np.array([
        [len(sizes), sizes.sum(), gaps.sum(), sizes.mean(), sizes.std() / sizes.mean(),
         gaps.mean(), gaps.std() / gaps.mean()]
        for times, sizes in flows for gaps in [np.diff(times) / 1e9]])
    mice, bulk = report["classes"]
    assert mice["centre"] == approx(features[:6].mean(0))
    assert bulk["centre"] == approx(features[6:].mean(0))
    assert bulk["byte_share"] == approx(features[6:, 1].sum() / features[:, 1].sum())
    assert freshet("cluster in.pcap --json --filter 'greater 500'").json["rows"] == 3


def test_the_page_draws_each_plot_and_keeps_names_as_text():
    hostile = "<img src=x>&lt;"
    cluster(PROGRAMS.replace("A", hostile).replace("cpu", "<b>cpu"),
            "--method centroid --html out.html")
    page = Page("out.html")
    assert page.plots == {
        "Classes on the principal components": ["class 0", "class 1"],
        "Dendrogram": ["merges", "cut"], "Scree": ["eigenvalue"],
        "Choice of the number of classes": ["silhouette", "variance explained", "suggested"]}
    assert page.table("Classes")[0]["Members"] == f"{hostile}, B, C"
    assert page.table("Centres")[1] == {"Class": "1", "<b>cpu": "4.5", "io": "2.5"}
    assert page.root.find(".//img") is None
