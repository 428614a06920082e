# Public surveillance data. Reading an entry downloads the publisher's file once.
# read() takes the arguments of hawkesflow.read_counts, such as path= for a copy of your own.
version: 2
metadata:
  description: Public counts of cases and deaths, from their publishers.
user_parameters: {}
data: {}
aliases:
  italy_cases: italy_cases
  italy_deaths: italy_deaths
  germany_cases: germany_cases
  germany_deaths: germany_deaths
  germany_weekly_deaths: germany_weekly_deaths
entries:
  italy_cases:
    reader: hawkesflow.inference.intake_reader:CountsReader
    output_instance: xarray:Dataset
    kwargs:
      path: https://raw.githubusercontent.com/pcm-dpc/COVID-19/master/dati-andamento-nazionale/dpc-covid19-ita-andamento-nazionale.csv
      column: totale_casi
      cumulative: true
    metadata:
      kind: data
      description: Italy's detected COVID-19 cases, daily from 2020-02-24.
      credit: Dipartimento della Protezione Civile, CC BY 4.0
    user_parameters: {}
  italy_deaths:
    reader: hawkesflow.inference.intake_reader:CountsReader
    output_instance: xarray:Dataset
    kwargs:
      path: https://raw.githubusercontent.com/pcm-dpc/COVID-19/master/dati-andamento-nazionale/dpc-covid19-ita-andamento-nazionale.csv
      column: deceduti
      cumulative: true
    metadata:
      kind: data
      description: Italy's COVID-19 deaths, daily from 2020-02-24.
      credit: Dipartimento della Protezione Civile, CC BY 4.0
    user_parameters: {}
  germany_cases:
    reader: hawkesflow.inference.intake_reader:CountsReader
    output_instance: xarray:Dataset
    kwargs:
      path: https://raw.githubusercontent.com/robert-koch-institut/COVID-19-Todesfaelle_in_Deutschland/main/COVID-19-Todesfaelle_Deutschland.csv
      column: Faelle_gesamt
      cumulative: true
    metadata:
      kind: data
      description: Germany's detected COVID-19 cases, daily from 2020-03-09.
      credit: Robert Koch-Institut, CC BY 4.0
    user_parameters: {}
  germany_deaths:
    reader: hawkesflow.inference.intake_reader:CountsReader
    output_instance: xarray:Dataset
    kwargs:
      path: https://raw.githubusercontent.com/robert-koch-institut/COVID-19-Todesfaelle_in_Deutschland/main/COVID-19-Todesfaelle_Deutschland.csv
      column: Todesfaelle_gesamt
      cumulative: true
    metadata:
      kind: data
      description: Germany's COVID-19 deaths, daily from 2020-03-09.
      credit: Robert Koch-Institut, CC BY 4.0
    user_parameters: {}
  germany_weekly_deaths:
    reader: hawkesflow.inference.intake_reader:CountsReader
    output_instance: xarray:Dataset
    kwargs:
      path: https://raw.githubusercontent.com/robert-koch-institut/COVID-19-Todesfaelle_in_Deutschland/main/COVID-19-Todesfaelle_Bundeslaender.csv
      column: Todesfaelle
      sum: true
    metadata:
      kind: data
      description: Germany's weekly COVID-19 deaths. For one state, give where with a Region_Name.
      credit: Robert Koch-Institut, CC BY 4.0
    user_parameters: {}
