site_name: zonoplan
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # a docstring names only the parameters that need words
            filters: ["!^_"]
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - Getting started:
      - Overview: index.md
      - Tutorial: tutorial.md
      - The promise: promise.md
      - Changelog: CHANGELOG.md
  - Guides:
      - Your own control loop: planner.md
      - Real time: real-time.md
      - Comfort: comfort.md
      - Traffic rules: rules.md
      - Maneuvering: maneuvering.md
      - Maps: maps.md
      - Predicting others: prediction.md
      - Laser scans: scans.md
      - The shield: shield.md
      - Fitting a vehicle: fitting.md
      - Cars with tyres: real-cars.md
      - The simulator: simulator.md
      - Builds and caches: cluster.md
      - Auditing: audit.md
      - Any ODE: problems.md
  - Reference:
      - Commands: commands.md
      - Python API: api.md
      - Vehicle files: vehicles.md
      - Recipes: recipes.md
      - Scenarios: scenarios.md
      - CommonRoad: commonroad.md
      - How files are read: files.md
      - Library files: library-file.md
      - Performance: performance.md
  - Theory:
      - Architecture: architecture.md
      - The search: search.md
      - Sets: sets.md
      - Reachability: reachability.md
      - Proofs: proofs.md
      - Contributing: CONTRIBUTING.md
