site_name: jaxcop
site_description: Constrained evolutionary optimization in JAX
use_directory_urls: false

theme:
  name: material
  font: false # The system's fonts, so that a page fetches nothing from elsewhere.
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

validation:
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 4

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false

nav:
  - index.md
  - Guide:
      - problems.md
      - posing.md
      - designs.md
      - choosing.md
      - constraints.md
      - embedding.md
      - black-boxes.md
      - migrating.md
  - Solvers:
      - solvers/auto.md
      - solvers/autofront.md
      - solvers/atmes.md
      - solvers/ccmo.md
      - solvers/cmaes.md
      - solvers/cmboa.md
      - solvers/de.md
      - solvers/democ.md
      - solvers/epsilon-mages.md
      - solvers/isres.md
      - solvers/lshade.md
      - solvers/mdedp.md
      - solvers/mocode.md
      - solvers/modesa.md
      - solvers/nsga2.md
      - solvers/nsga3.md
      - solvers/openes.md
      - solvers/rdex.md
  - Experiments:
      - benchmarks.md
      - studies.md
      - reports.md
      - clusters.md
      - reproduction.md
      - performance.md
      - gpu.md
  - Extending:
      - new-solver.md
      - architecture.md
      - contributing.md
  - api.md
