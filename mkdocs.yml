site_name: bayesss
theme: readthedocs
nav:
  - index.md
  - data.md
  - files.md
  - results.md
  - Models:
      - models/smooth-ar.md
      - models/subset-ar.md
      - models/tvar.md
      - models/change-point.md
      - models/state-space.md
      - models/canonical-variates.md
      - models/arma.md
      - models/structural.md
      - models/kalman.md
  - robust.md
  - links.md
  - groups.md
  - pymc.md
  - toolbox.md
  - comparison.md
  - many-series.md
  - convergence.md
  - migrating.md
  - benchmarks.md
  - architecture.md
  - file-format.md
  - reference.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
