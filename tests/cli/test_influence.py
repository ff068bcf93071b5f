from socialcache.cli import main


def test_a_row_for_each_user_and_no_formula(tmp_path, capsys):
    (tmp_path / "graph").write_text("a =b()\nc =b()\n")
    assert main(["influence", str(tmp_path / "graph"), "--metric", "In-Degree,effective-size"]) == 0
    assert capsys.readouterr().out == "user,in-degree,effective-size\na,0,1\n'=b(),2,2\nc,0,1\n"


def test_the_authors_effective_sizes(data, capsys):
    assert main(["influence", str(data / "twitter-small.edges.gz")]) == 0
    header, first, *rest = capsys.readouterr().out.splitlines()
    assert header == "user,effective-size,in-degree,pagerank,laplacian,betweenness"
    assert first.startswith("0,75.99615") and len(rest) == 222
