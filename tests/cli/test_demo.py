def test_the_demo_runs_and_keeps_edits(run_cli, tmp_path):
    done = run_cli("demo", "--folder", tmp_path)
    assert done.code == 0
    assert "kitchen" in done.out
    policy = tmp_path / "policy.toml"
    edited = policy.read_text() + "# mine\n"
    policy.write_text(edited)
    assert run_cli("demo", "--folder", tmp_path).code == 0
    assert policy.read_text() == edited


def test_the_demo_leaves_other_peoples_folders_alone(run_cli, tmp_path):
    (tmp_path / "policy.toml").write_text("# real\n")
    assert run_cli("demo", "--folder", tmp_path).code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["policy.toml"]
