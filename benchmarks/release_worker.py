"""Plans the cases that `bench_release` sends, a line of JSON each, with whichever railcore is first on the path."""

import json
import sys
import time

import railcore


def main() -> None:
    for line in sys.stdin:
        job = json.loads(line)
        case = railcore.load(**job["load"])
        cpu_before_s = time.process_time()
        summary = getattr(railcore, job["function"])(case, seed=job["seed"], threads=1).summary
        print(
            json.dumps({**summary, "cpu_s": time.process_time() - cpu_before_s, "from": railcore.__file__}), flush=True
        )


if __name__ == "__main__":
    main()
