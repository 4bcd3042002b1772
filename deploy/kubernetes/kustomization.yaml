apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - coordinator.yaml
  - database.yaml
# Set newName and newTag to where you pushed the images.
images:
  - {name: semipfl-coordinator, newName: semipfl-coordinator, newTag: latest}
  - {name: semipfl-database, newName: semipfl-database, newTag: latest}
