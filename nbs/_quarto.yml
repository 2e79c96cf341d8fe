project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    css: styles.css
    include-after-body: fit.html
    html-math-method: mathml
    toc: true
    grid:
      body-width: 1000px

website:
  title: bicliquert
  page-navigation: true
  navbar:
    background: primary
    search: true
  sidebar:
    style: floating
    collapse-level: 2
    contents:
      - index.ipynb
      - section: Use it
        contents:
          - guide/tutorial.ipynb
          - guide/your_experiment.ipynb
          - guide/reporting.ipynb
          - guide/recipes.ipynb
          - guide/plan.ipynb
          - guide/methods.ipynb
          - guide/command_line.ipynb
          - guide/from_bicliquert.ipynb
          - guide/upgrading.ipynb
          - guide/glossary.ipynb
          - guide/benchmarks.ipynb
          - widgets.ipynb
          - section: Reference
            href: api.ipynb
            contents:
              - reference/experiments.ipynb
              - reference/tables.ipynb
              - reference/designs.ipynb
              - reference/exposures.ipynb
              - reference/inference.ipynb
              - reference/planning.ipynb
              - reference/bicliques.ipynb
              - reference/other.ipynb
              - reference/widgets.ipynb
      - section: Understand it
        href: guide/course.ipynb
        contents:
          - designs/design.ipynb
          - exposures/mappings.ipynb
          - exposures/hypotheses.ipynb
          - bicliques/graph.ipynb
          - bicliques/bimax.ipynb
          - bicliques/decompositions.ipynb
          - bicliques/theta.ipynb
          - bicliques/power.ipynb
          - bicliques/selection.ipynb
          - studies/spatial.ipynb
          - conditioning/focal.ipynb
          - conditioning/sequential.ipynb
          - inference/merging.ipynb
          - guide/paper.ipynb
          - section: The paper's studies
            href: studies/index.ipynb
            contents:
              - studies/two_bicliques.ipynb
              - studies/power_curves.ipynb
              - studies/formula_check.ipynb
              - studies/random_graphs.ipynb
              - studies/claims.ipynb
      - section: Internals
        contents:
          - guide/contributing.ipynb
          - section: Designs
            href: designs/index.ipynb
            contents:
              - designs/one_stage.ipynb
              - designs/two_stage.ipynb
              - designs/recorded.ipynb
              - designs/any_design.ipynb
              - designs/recognition.ipynb
              - designs/mechanisms.ipynb
              - designs/together.ipynb
          - section: Exposures
            href: exposures/index.ipynb
            contents:
              - exposures/interference.ipynb
              - exposures/doses.ipynb
              - exposures/rings.ipynb
              - exposures/own_treatment.ipynb
              - exposures/neighbours.ipynb
              - exposures/distances.ipynb
              - exposures/shapes.ipynb
              - exposures/networks.ipynb
          - section: Bicliques
            href: bicliques/index.ipynb
            contents:
              - bicliques/ties.ipynb
              - bicliques/local_search.ipynb
              - bicliques/search.ipynb
          - section: Conditioning
            href: conditioning/index.ipynb
            contents:
              - conditioning/pool.ipynb
              - conditioning/procedure.ipynb
              - conditioning/decomposed.ipynb
              - conditioning/fixing.ipynb
              - conditioning/amounts.ipynb
              - conditioning/fixing_for_doses.ipynb
              - conditioning/patches.ipynb
              - conditioning/reach.ipynb
              - conditioning/timetables.ipynb
              - conditioning/step_pools.ipynb
              - conditioning/step_plans.ipynb
              - conditioning/pairwise.ipynb
              - conditioning/saturations.ipynb
              - conditioning/forecast.ipynb
              - conditioning/focal_choice.ipynb
              - conditioning/methods.ipynb
          - section: Inference
            href: inference/index.ipynb
            contents:
              - inference/randomization.ipynb
              - inference/classical_estimate.ipynb
              - inference/inputs.ipynb
              - inference/pvalues.ipynb
              - inference/statistics.ipynb
              - inference/covariates.ipynb
              - inference/evaluator.ipynb
              - inference/groups.ipynb
              - inference/linear.ipynb
              - inference/slopes.ipynb
              - inference/intervals.ipynb
              - inference/bounds.ipynb
              - inference/result.ipynb
              - inference/notes.ipynb
              - inference/diagnostics.ipynb
              - inference/radii.ipynb
              - inference/seeds.ipynb
              - inference/adjustment.ipynb
              - inference/adaptive.ipynb
              - inference/all_rows.ipynb
              - inference/sequential.ipynb
              - inference/step_scores.ipynb
              - inference/runs.ipynb
          - section: Estimation
            href: estimation/index.ipynb
            contents:
              - estimation/expected.ipynb
              - estimation/average.ipynb
              - estimation/model.ipynb
              - estimation/fisher.ipynb
              - estimation/sandwich.ipynb
              - estimation/dummies.ipynb
              - estimation/shares.ipynb
              - estimation/overlap.ipynb
          - section: Tables
            href: tables/index.ipynb
            contents:
              - tables/rows.ipynb
              - tables/effects.ipynb
              - tables/table.ipynb
              - tables/cells.ipynb
              - tables/notes.ipynb
              - tables/grid.ipynb
              - tables/journal.ipynb
              - tables/printing.ipynb
              - tables/typesetting.ipynb
              - tables/letters.ipynb
              - tables/records.ipynb
          - section: Experiments
            href: experiments/index.ipynb
            contents:
              - experiments/experiment.ipynb
              - experiments/effects.ipynb
              - experiments/terms.ipynb
              - experiments/together.ipynb
              - experiments/differences.ipynb
              - experiments/analyze.ipynb
              - experiments/rows.ipynb
              - experiments/contrasts.ipynb
              - experiments/variables.ipynb
              - experiments/remarks.ipynb
              - experiments/declaration.ipynb
              - experiments/columns.ipynb
              - experiments/arms.ipynb
              - experiments/offers.ipynb
              - experiments/designs.ipynb
              - experiments/units.ipynb
              - experiments/repeats.ipynb
              - experiments/eligibility.ipynb
              - experiments/matrices.ipynb
              - experiments/redraws.ipynb
          - section: Planning
            href: planning/index.ipynb
            contents:
              - planning/power.ipynb
              - planning/formula.ipynb
              - planning/simulation.ipynb
              - planning/merged.ipynb
              - planning/direct.ipynb
              - planning/table.ipynb
              - planning/single.ipynb
              - planning/baseline.ipynb
              - planning/sweeps.ipynb
          - section: Files
            href: files/index.ipynb
            contents:
              - files/tables.ipynb
              - files/formats.ipynb
              - files/delimited.ipynb
              - files/code_pages.ipynb
              - files/headers.ipynb
              - files/cells.ipynb
              - files/grids.ipynb
              - files/excel.ipynb
              - files/stata.ipynb
              - files/r.ipynb
              - files/parquet.ipynb
              - files/gis.ipynb
              - files/frames.ipynb
              - files/columns.ipynb
              - files/edges.ipynb
              - files/sizes.ipynb
          - section: The command line
            href: cli/index.ipynb
            contents:
              - cli/commands.ipynb
              - cli/table.ipynb
              - cli/outputs.ipynb
              - cli/flags.ipynb
              - cli/parsing.ipynb
              - cli/inputs.ipynb
              - cli/neighbours.ipynb
              - cli/study.ipynb
              - cli/reports.ipynb
              - cli/wording.ipynb
              - cli/terminal.ipynb
              - cli/demo.ipynb
              - cli/module.ipynb
          - section: Plots
            href: plots/index.ipynb
            contents:
              - plots/style.ipynb
              - plots/maps.ipynb
              - plots/layout.ipynb
              - plots/patterns.ipynb
              - plots/results.ipynb
              - plots/forest.ipynb
              - plots/rings.ipynb
              - plots/power.ipynb
          - section: Core
            href: core/index.ipynb
            contents:
              - core/examples.ipynb
              - core/kernels.ipynb
              - core/bits.ipynb
              - core/checks.ipynb
              - core/spelling.ipynb
              - core/memory.ipynb
              - core/streams.ipynb
              - core/labels.ipynb
              - core/display.ipynb
              - core/parallel.ipynb
              - core/threads.ipynb
              - core/categories.ipynb
              - core/least_squares.ipynb
          - section: The site
            href: site/index.ipynb
            contents:
              - site/names.ipynb
              - site/reference.ipynb
              - site/pages.ipynb
