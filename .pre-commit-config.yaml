# The hooks run the tools in .venv, so they have the versions that constraints.txt pins for CI.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
        stages: [pre-commit]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
        stages: [pre-commit]
      - id: lint
        name: mypy and import-linter
        entry: .ci/lint
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
