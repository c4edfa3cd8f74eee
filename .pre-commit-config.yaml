# The checks of `make lint`, with the tools in .venv, so that the two cannot disagree.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        pass_filenames: false
        always_run: true
