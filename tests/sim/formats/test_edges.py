import io

import networkx as nx
import pytest

from socialcache.errors import InputError
from socialcache.sim import read_graph
from socialcache.sim.formats.edges import write_graph


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 2\n",
        "# Directed graph\n# FromNodeId\tToNodeId\n1\t2\n3\t2",
        "% comment\n  1   2 # why\n\n3 2\n1 2\n2 2\n",
        "1;2;\r\n;;\r\n3;2;\r\n",
        '"1", "2"\n"3", "2"\n',
        "1.0 2.0\n3.0 2.0\n",
        "1 2 0.5\n3 2 7\n",
        "1 2 {}\n3 2 {'a': 1, 'b': 2}\n",
        "Our follows\n\n1 2\n3 2\n",
        "Export of 2024\nSource,Target,Type\n1,2,Directed\n3,2,Directed\n",
        "followee;follower\n2;1\n2;3\n",
        "to from\n2 1\n2 3\n",
        "id,account_id,target_account_id\n7,1,2\n8,3,2\n",
        ",user,friend\n0,1,2\n1,3,2\n",
        "followee_id,user_id\n2,1\n2,3\n",
        "user_id,follower_id\n2,1\n% comment\n2,3\n",
        "u,v,weight\n1,2,7\n3,2,7\n",
    ],
)
def test_edge_lists_as_people_save_them(saved, text):
    assert list(read_graph(saved(text, "utf-16")).edges) == [("1", "2"), ("3", "2")]


def test_names_need_not_be_numbers(saved):
    assert set(read_graph(saved("ann bo\nbo 1\n1 2\n")).edges) == {
        ("ann", "bo"),
        ("bo", "1"),
        ("1", "2"),
    }


@pytest.mark.parametrize("title", ["Follower graph", "Who follows whom", "sep=,", "user,friend"])
def test_a_title_above_names_is_no_edge(saved, title):
    graph = read_graph(saved(f"{title}\nann,bo\nbo,cy\n"))
    assert list(graph.edges) == [("ann", "bo"), ("bo", "cy")]


def test_an_undirected_edge_goes_both_ways(saved):
    assert read_graph(saved("a b\n"), undirected=True).has_edge("b", "a")
    assert read_graph(saved("# Undirected graph: x.txt\na b\n")).has_edge("b", "a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "input: there are no edges"),
        ("1 2\n3\n4 5\n", "line 2: '3' is not two users"),
        ("1 2\n3 4 5 6\n", "line 2: .* 4 fields, where line 1 has 2"),
        ("ann lee bo\n", "line 1: .* not two users and perhaps a weight"),
        ("id,a,b\n1,10,20\n2,30,20\n", "line 1: .* name two columns follower and followee"),
        (",a,b\n0,10,20\n1,30,20\n", "line 1: .* name two columns follower and followee"),
        ("source,target\na,\n", "line 2: an edge needs two users"),
    ],
)
def test_a_bad_edge_list_gets_its_file_line_and_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(text))


def test_what_is_written_reads_back(saved):
    graph = nx.DiGraph([("#ann", "bo lee"), ("=x", "a,b")])
    write_graph(graph, file := io.StringIO())
    assert list(read_graph(saved(file.getvalue())).edges) == list(graph.edges)
