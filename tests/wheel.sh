#!/usr/bin/env bash
# Build the wheel, install it in a fresh environment outside the checkout, and run every example.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH

"${PYTHON:-python3}" -m venv "$work/venv"
export PATH="$work/venv/bin:$PATH"
cd "$work"
pip wheel --quiet --no-deps --wheel-dir dist "$root"
pip install --quiet "$(echo dist/*.whl)[arizona]" pytest

installed=$(python -c "import secagg; print(secagg.__path__[0])")
[[ $installed == "$work"/* ]]
for file in "$root"/proto/*.proto; do cmp "$file" "$installed/wire/$(basename "$file")"; done

cp -r "$root/examples" .
sed -n '/^```python$/,/^```$/{/^```/!p;}' "$root/docs/python.md" > examples/python_page.py
for example in examples/*.py examples/*.sh; do
    echo "$example"
    case $example in
        */test_*) pytest -q "$example" ;;
        *.py) python "$example" ;;
        *) bash "$example" ;;
    esac > log 2>&1 || { cat log; exit 1; }
done
echo "The wheel runs every example."
