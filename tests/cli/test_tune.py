import json

from socialcache.cli import main
from socialcache.weights_file import load_weights


def test_it_writes_the_weights_that_it_reports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["generate", "socialcache", "--requests=1500", "-o", "trace", "--save-graph", "graph"])
    tune = ["tune", "trace", "--graph", "graph", "--capacity", "3,9", "--restarts", "0"]
    assert main([*tune, "-o", "weights.toml"]) == 0
    assert "chosen on 750 requests, tried on 750 more" in capsys.readouterr().out
    assert main([*tune, "--json"]) == 0
    tuning = json.loads(capsys.readouterr().out)
    assert vars(load_weights("weights.toml")) == tuning["tuned"]["weights"]
    assert tuning["tuned"]["early_fill_bytes"] < tuning["lru"]["early_fill_bytes"]
