from ulsched.bench import readers


def test_the_benchmark_reads_each_kind_of_file():
    costs = dict(readers.costs(rows=2000))
    assert list(costs) == ["path loss", "drive test", "packets"]
    assert all(cost.cpu_s > 0 and cost.over_csv > 0 <= cost.more_mb for cost in costs.values())
