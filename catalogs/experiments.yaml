# An intake 2 catalog of the shipped experiments. Reading an entry runs it, if its store is not
# in results/ yet. Made by: python -m hawkesflow.paper.experiments > catalogs/experiments.yaml
version: 2
aliases: {constant-modulation: constant-modulation, emergency-brake: emergency-brake, fewest-lockdown-days: fewest-lockdown-days,
  growth-rates: growth-rates, italy-both-waves: italy-both-waves, italy-first-wave: italy-first-wave,
  italy-first-wave-fit: italy-first-wave-fit, italy-fitted-what-if: italy-fitted-what-if, italy-million-map: italy-million-map,
  italy-model: italy-model, italy-second-wave: italy-second-wave, italy-second-wave-deconvolved: italy-second-wave-deconvolved,
  italy-sobol: italy-sobol, italy-trade-off: italy-trade-off, measles-town: measles-town, synthetic-beds: synthetic-beds,
  synthetic-cases: synthetic-cases, synthetic-fit: synthetic-fit, synthetic-forecast: synthetic-forecast,
  synthetic-inversion: synthetic-inversion, synthetic-model: synthetic-model, synthetic-open-chains: synthetic-open-chains,
  synthetic-what-if: synthetic-what-if, tracing-collapse: tracing-collapse, tracing-model: tracing-model,
  tracing-team: tracing-team, two-waves: two-waves, vaccinate-first: vaccinate-first}
entries:
  constant-modulation:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: constant-modulation, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: "With the same mean generation time and a constant \u03BC, does the kernel's shape\
        \ change the epidemic? Below 1 every shape ends at the same size; above 1 each grows at its own\
        \ rate."
      kind: sweep
      axes:
        kernel: {size: 5}
        mu: {size: 2}
      variables: [active_mean, detected_mean, detected_sd, detection_rate, growth_rate, infected_mean,
        infected_sd, modulation, reproduction_number]
      provenance: {spec: experiments/constant_modulation.yaml}
    user_parameters: {}
  emergency-brake:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: emergency-brake, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: A city locks down when its weekly cases pass a threshold. What do a higher threshold
        and a delay cost?
      kind: sweep
      axes:
        threshold: {size: 5}
        delay: {size: 4}
      variables: [active, active_mean, admissions, admissions_current, admissions_current_mean, admissions_mean,
        cases, cases_mean, deaths, deaths_mean, detected, detected_mean, detection_rate, infected, infected_mean,
        last_infection, lockdown_days, lockdown_days_mean, modulation, population, reproduction_number,
        susceptible, susceptible_mean]
      provenance: {spec: experiments/emergency_brake.yaml}
    user_parameters: {}
  fewest-lockdown-days:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: fewest-lockdown-days, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: The thresholds that give the fewest days of lockdown, and keep the beds under 400 in
        95% of runs.
      kind: optimization
      provenance: {spec: experiments/fewest_lockdown_days.yaml}
    user_parameters: {}
  growth-rates:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: growth-rates, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: "How does the growth rate at \u03BC = 1.2 depend on the spread z of a hyperexponential\
        \ kernel with a mean of 10 days? It levels off in family 1, and rises without bound in family\
        \ 2."
      kind: sweep
      axes:
        family: {size: 2}
        z: {size: 39}
      variables: [growth_rate]
      provenance: {spec: experiments/growth_rates.yaml}
    user_parameters: {}
  italy-both-waves:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-both-waves, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Italy's deaths, detected cases and infections through 2020, at a mortality of 1%.
      kind: inversion
      provenance: {spec: experiments/italy_both_waves.yaml}
    user_parameters: {}
  italy-first-wave:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-first-wave, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: What if the lockdown had come earlier, or testing had grown faster?
      kind: sweep
      axes:
        delta: {size: 5}
        alpha: {size: 3}
      variables: [active, active_mean, detected, detected_mean, detected_sd, detection_rate, infected,
        infected_mean, infected_sd, last_infection, modulation, reproduction_number]
      provenance: {spec: experiments/italy_first_wave.yaml}
    user_parameters: {}
  italy-first-wave-fit:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-first-wave-fit, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Italy's first wave by least squares, and the model's R(t) beside Wallinga-Teunis.
      kind: fit
      provenance: {spec: experiments/italy_first_wave_fit.yaml}
    user_parameters: {}
  italy-fitted-what-if:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-fitted-what-if, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: The fitted first wave, had the lockdown come earlier or testing grown faster.
      kind: sweep
      axes:
        delta: {}
        testing: {}
      provenance: {spec: experiments/italy_fitted_what_if.yaml}
    user_parameters: {}
  italy-million-map:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-million-map, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: A million scenarios of the lockdown's date and strength, and of testing.
      kind: sweep
      axes:
        delta: {size: 100}
        alpha: {size: 100}
        mu_b: {size: 100}
      variables: [active_mean, detected_mean, detection_rate, infected_mean, modulation]
      provenance: {spec: experiments/italy_million_map.yaml}
    user_parameters: {}
  italy-model:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-model, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: The mean course of Italy's first COVID-19 wave, with the paper's parameters.
      kind: sweep
      axes: {}
      variables: [active_mean, detected_mean, detection_rate, infected_mean, modulation, reproduction_number]
      provenance: {spec: experiments/italy_model.yaml}
    user_parameters: {}
  italy-second-wave:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-second-wave, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Mobility and testing in Italy's second wave, from deaths spread back as in the paper.
      kind: inversion
      provenance: {spec: experiments/italy_second_wave.yaml}
    user_parameters: {}
  italy-second-wave-deconvolved:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-second-wave-deconvolved, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Italy's second wave by deconvolution, with deaths up to March 2021.
      kind: inversion
      provenance: {spec: experiments/italy_second_wave_deconvolved.yaml}
    user_parameters: {}
  italy-sobol:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-sobol, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Which of ten uncertain parameters decide the size of Italy's first wave?
      kind: sweep
      axes:
        sample:
          size: 12288
          parameters: [first_cases, mu_a, mu_b, delta, alpha, incubation, residual, low_rate, p_symptomatic,
            p_superspreader]
      variables: [active_mean, detected_mean, detection_rate, infected_mean, modulation]
      provenance: {spec: experiments/italy_sobol.yaml}
    user_parameters: {}
  italy-trade-off:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: italy-trade-off, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: How much milder could the first lockdown have been with more testing, for no more infections?
      kind: optimization
      provenance: {spec: experiments/italy_trade_off.yaml}
    user_parameters: {}
  measles-town:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: measles-town, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: One case of measles comes to a town of 50,000. How likely is a large outbreak, by vaccine
        coverage?
      kind: sweep
      axes:
        coverage: {size: 6}
      variables: [active, detected, infected, last_infection, population, reproduction_number, susceptible]
      provenance: {spec: experiments/measles_town.yaml}
    user_parameters: {}
  synthetic-beds:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-beds, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Hospital beds against their capacity, in the second wave of an invented country.
      kind: forecast
      provenance: {spec: experiments/synthetic_beds.yaml}
    user_parameters: {}
  synthetic-cases:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-cases, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: R, superspreading and the end of an invented outbreak, from its line list.
      kind: outbreak
      provenance: {spec: experiments/synthetic_cases.yaml}
    user_parameters: {}
  synthetic-fit:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-fit, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: A negative binomial fit to synthetic daily cases, with intervals and a forecast.
      kind: fit
      provenance: {spec: experiments/synthetic_fit.yaml}
    user_parameters: {}
  synthetic-forecast:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-forecast, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: R now and the next four weeks of cases and deaths, in three invented regions.
      kind: forecast
      provenance: {spec: experiments/synthetic_forecast.yaml}
    user_parameters: {}
  synthetic-inversion:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-inversion, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: "Infections, \u03BC and \u03C1 from synthetic deaths and cases."
      kind: inversion
      provenance: {spec: experiments/synthetic_inversion.yaml}
    user_parameters: {}
  synthetic-model:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-model, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: An invented outbreak that restrictions turn round between days 35 and 50.
      kind: sweep
      axes: {}
      variables: [active_mean, detected_mean, detection_rate, infected_mean, modulation, reproduction_number]
      provenance: {spec: experiments/synthetic_model.yaml}
    user_parameters: {}
  synthetic-open-chains:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-open-chains, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: What the invented outbreak's open chains do if its measures are lifted, and with tracing.
      kind: sweep
      axes:
        plan: {}
        draw: {}
      provenance: {spec: experiments/synthetic_open_chains.yaml}
    user_parameters: {}
  synthetic-what-if:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: synthetic-what-if, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: The synthetic outbreak with earlier or later restrictions, over the fit's uncertainty.
      kind: sweep
      axes:
        delta: {}
        draw: {}
      provenance: {spec: experiments/synthetic_what_if.yaml}
    user_parameters: {}
  tracing-collapse:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: tracing-collapse, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Autumn brings more contacts, and cases outgrow a region's tracing team. How fast are
        cases found then?
      kind: sweep
      axes:
        team: {size: 2}
      variables: [active, detected, infected, last_infection, population, susceptible, traced, untraced]
      provenance: {spec: experiments/tracing_collapse.yaml}
    user_parameters: {}
  tracing-model:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: tracing-model, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Ten cases come to a town of 5,000. What do the size of the tracing team and its delay
        change?
      kind: sweep
      axes:
        team: {size: 4}
        delay: {size: 3}
      variables: [active, detected, infected, last_infection, population, susceptible, traced, untraced]
      provenance: {spec: experiments/tracing_model.yaml}
    user_parameters: {}
  tracing-team:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: tracing-team, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: How large a team, and how short a delay, keep an outbreak under 300 infections in 90%
        of runs?
      kind: optimization
      provenance: {spec: experiments/tracing_team.yaml}
    user_parameters: {}
  two-waves:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: two-waves, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: A lockdown for two months, then a release. Kernels with the same mean give very different
        second waves, and very different chances that there is none.
      kind: sweep
      axes:
        kernel: {size: 3}
      variables: [active, active_mean, detected, detected_mean, detected_sd, detection_rate, extinction_probability,
        infected, infected_mean, infected_sd, last_infection, modulation, reproduction_number]
      provenance: {spec: experiments/two_waves.yaml}
    user_parameters: {}
  vaccinate-first:
    reader: hawkesflow.analysis.intake_reader:ExperimentReader
    kwargs: {experiment: vaccinate-first, out: results}
    output_instance: xarray:Dataset
    metadata:
      description: Pandemic influenza in an invented city. Whom to vaccinate first, and does closing schools
        spare beds?
      kind: sweep
      axes:
        first: {size: 4}
        schools: {size: 2}
      variables: [active_mean, active_mean_by_group, admissions_current_mean, admissions_current_mean_by_group,
        admissions_mean, admissions_mean_by_group, deaths_mean, deaths_mean_by_group, detected_mean, detected_mean_by_group,
        detection_rate, detection_rate_by_group, infected_mean, infected_mean_by_group, modulation, modulation_by_group,
        population, population_by_group, reproduction_number, susceptible_mean, susceptible_mean_by_group]
      provenance: {spec: experiments/vaccinate_first.yaml}
    user_parameters: {}
data: {}
metadata: {}
user_parameters: {}
