"""cyclobench web"""

from typing import Annotated

import typer

from cyclobench.commands.terminal import note, say


def web(
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PATH]...",
            help="Logs, tables, folders of runs, and a gearbox or mapping file, to start with.",
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Default: any free one.")
    ] = 0,
) -> None:
    """Open a page in the browser that leads from a file to a report."""
    from cyclobench.live import require_extra

    require_extra("the page")
    from cyclobench.web.server import serve

    def announce(address: str) -> None:
        say(f"The page is at {address}")
        note("Leave this running while you use it. Ctrl-C ends it.")
        if not no_browser:
            import threading
            import webbrowser

            # Opening may last until the browser is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(paths or [], port, announce)
