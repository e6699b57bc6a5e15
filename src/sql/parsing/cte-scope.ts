interface Declaration {
  readonly name: string;
  readonly depth: number;
  visible: boolean;
}

/** The CTE names in scope. In `WITH t AS (SELECT * FROM t)` the inner `t` is still the table. */
export class CteScope {
  private readonly declarations: Declaration[] = [];
  private readonly visibleCounts: Map<string, number> = new Map();
  private readonly recursiveDepths: Set<number> = new Set();

  beginList(depth: number, recursive: boolean): void {
    if (recursive) this.recursiveDepths.add(depth);
    else this.recursiveDepths.delete(depth);
  }

  declare(name: string, depth: number): void {
    const declaration = { name, depth, visible: false };
    this.declarations.push(declaration);
    if (this.recursiveDepths.has(depth)) this.setVisible(declaration, true);
  }

  /** A bracket has closed: it ends the scope of the names inside, and may end the body of the latest one. */
  returnTo(depth: number): void {
    let latest = this.declarations.at(-1);
    while (latest !== undefined && latest.depth > depth) {
      this.setVisible(latest, false);
      this.declarations.pop();
      latest = this.declarations.at(-1);
    }
    if (latest?.depth === depth) this.setVisible(latest, true);
  }

  has(name: string): boolean {
    return (this.visibleCounts.get(name) ?? 0) > 0;
  }

  private setVisible(declaration: Declaration, visible: boolean): void {
    if (declaration.visible === visible) return;
    declaration.visible = visible;
    this.visibleCounts.set(declaration.name, (this.visibleCounts.get(declaration.name) ?? 0) + (visible ? 1 : -1));
  }
}
