site_name: jaxrel
site_description: Software reliability growth in JAX
theme:
  name: material
  font: false
extra_css: [wrap.css]
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_source: false
            show_root_heading: true
nav:
  - Tutorial: index.md
  - which-answer.md
  - For a team: [report.md, gate.md, ci.md, filters.md, command-line.md]
  - For an analyst:
      - data.md
      - outlook.md
      - backlog.md
      - many-series.md
      - intervals.md
      - backtests.md
      - priors.md
      - demonstration.md
      - crow-amsaa.md
      - unseen-faults.md
      - covariates.md
      - saving.md
      - migrating.md
  - For a researcher: [own-model.md, models.md, estimators.md, papers.md]
  - Behind it: [hindsight.md, method.md, performance.md, architecture.md, api.md]
