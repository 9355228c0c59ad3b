site_name: qgfem
theme: readthedocs
strict: true
exclude_docs: "*.py"
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial:
      - install.md
      - tutorial.md
      - tutorial-ocean.md
      - gallery.md
  - How-to guides:
      - running.md
      - case.md
      - spectral.md
      - basins.md
      - data.md
      - periodic.md
      - analysis.md
      - statistics.md
      - ensembles.md
      - python.md
      - extending.md
      - steady.md
      - gradients.md
      - clusters.md
      - upgrading.md
  - Explanation:
      - model.md
      - walls.md
      - study.md
      - oceans.md
      - verification.md
      - performance.md
      - architecture.md
  - Reference:
      - keys.md
      - output.md
      - reference.md
