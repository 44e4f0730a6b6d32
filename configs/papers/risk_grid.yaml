# The sizes l and k of García and Jiménez's model, compared on the S&P 500 before 2009.
# The other risk configs use the pair with the lowest pinball loss at 1%.
study: risk

data:
  bundled: [sp500]
  end: 2008-12-31

days: 2000
levels: [0.01]

models:
  l3_k25: {class_path: PiecewiseGP, init_args: {window: 3, neighbours: 25}}
  l3_k50: {class_path: PiecewiseGP, init_args: {window: 3, neighbours: 50}}
  l3_k100: {class_path: PiecewiseGP, init_args: {window: 3, neighbours: 100}}
  l3_k200: {class_path: PiecewiseGP, init_args: {window: 3, neighbours: 200}}
  l5_k25: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 25}}
  l5_k50: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 50}}
  l5_k100: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 100}}
  l5_k200: {class_path: PiecewiseGP, init_args: {window: 5, neighbours: 200}}
  l10_k25: {class_path: PiecewiseGP, init_args: {window: 10, neighbours: 25}}
  l10_k50: {class_path: PiecewiseGP, init_args: {window: 10, neighbours: 50}}
  l10_k100: {class_path: PiecewiseGP, init_args: {window: 10, neighbours: 100}}
  l10_k200: {class_path: PiecewiseGP, init_args: {window: 10, neighbours: 200}}
  l20_k25: {class_path: PiecewiseGP, init_args: {window: 20, neighbours: 25}}
  l20_k50: {class_path: PiecewiseGP, init_args: {window: 20, neighbours: 50}}
  l20_k100: {class_path: PiecewiseGP, init_args: {window: 20, neighbours: 100}}
  l20_k200: {class_path: PiecewiseGP, init_args: {window: 20, neighbours: 200}}
